import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from xarray.testing import assert_equal, assert_identical

import ldtools as ld
from ldtools.cloning.continuous import Continuous
from ldtools.execution import machine, scheduler, serialisation

CONTACT = ld.model("contact", L=6)
GRID = {"model": CONTACT, "s": [-0.1, 0.1], "N_c": [10, 30], "T": 5, "realizations": 6, "seed": 0}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def own_process():
    speed = 1.5

    def rates(x, p, out):
        out[0], out[1] = speed, x[0]

    return ld.Process(rates, [[1], [-1]], initial=[0], b=lambda x, p: 0.5 * x[0])


def test_threads_change_nothing():
    one = ld.simulate(**GRID, workers=1)
    assert_identical(ld.simulate(**GRID, workers=2), one)
    with ThreadPoolExecutor(3) as pool:
        assert_identical(ld.simulate(**GRID, executor=pool), one)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", pytest.param("client", marks=pytest.mark.slow)])
def test_other_processes_change_nothing(kind, request, own_process, tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Own(Continuous):
        name: ClassVar[str] = "own"

    executor = request.getfixturevalue(kind)
    rules = ld.Lattice(5, [ld.Rule("10", "01", rate=[1, 2, 3, 4, 5])], initial="11000")
    for change in ({}, {"model": own_process}, {"model": rules}, {"scheme": Own()}):
        here = ld.simulate(**GRID | change)
        assert_identical(ld.simulate(**GRID | change, executor=executor), here)
    monkeypatch.setattr(scheduler, "MOST_SECONDS", 1e-9)
    long = {"model": CONTACT, "s": -0.1, "N_c": 1000, "T": 300, "seed": 1}
    assert_identical(
        ld.simulate(**long, executor=executor, checkpoint=tmp_path), ld.simulate(**long)
    )


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(processes, monkeypatch):
    monkeypatch.setattr(serialisation, "algorithm", lambda **_: "another")
    with pytest.raises(ld.SimulationError, match="another version of ldtools"):
        ld.simulate(**GRID, executor=processes)


@pytest.mark.slow
def test_plugins_work_on_dask(client):
    if "schlogl" not in ld.models() or "fleming_viot" not in ld.schemes():
        pytest.skip("the example plugins are not installed")
    for change in ({"model": ld.model("schlogl")}, {"scheme": "fleming_viot"}):
        assert_identical(
            ld.simulate(**GRID | change, executor=client), ld.simulate(**GRID | change)
        )


@pytest.mark.slow
def test_estimate_on_dask(client):
    call = {"model": ld.model("contact", L=12), "s": -0.1, "rtol": 3e-5, "seed": 1}
    assert_identical(ld.estimate(**call, executor=client), ld.estimate(**call))


@pytest.mark.slow
def test_a_study_file_names_its_cluster(client, tmp_path):
    from ldtools.cli.main import main

    lines = ["seed = 0", f"cluster = '{client.scheduler.address}'", "[model]", "name = 'contact'"]
    lines += ["L = 6", "[grid]", *(f"{key} = {GRID[key]}" for key in ("s", "N_c", "T"))]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert main(["run", str(tmp_path / "study.toml")]) == 0
    assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
    assert_identical(ld.load(tmp_path / "study.nc"), ld.simulate(**GRID | {"realizations": 1}))


@pytest.mark.slow
def test_a_run_too_large_for_the_cluster_is_refused(client):
    with pytest.raises(ld.InputError, match="workers have 2 GB for each thread"):
        ld.simulate(CONTACT, 0.1, 10**8, 1, executor=client)


@pytest.mark.slow
def test_a_dask_worker_is_killed_in_mid_run(client):
    call = GRID | {"N_c": 1000, "T": 100, "realizations": 16}
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 20
        while not killed and time.monotonic() < deadline:
            for address in [address for address, keys in client.processing().items() if keys][:1]:
                os.kill(pids[address], 9)
                killed.append(address)

    (killer := threading.Thread(target=kill_a_busy_worker)).start()
    ds = ld.simulate(**call, executor=client)
    killer.join()
    assert killed
    assert_identical(ds, ld.simulate(**call))


class Watched(ThreadPoolExecutor):
    """Counts its tasks, and breaks down after `lasts` of them."""

    def __init__(self, lasts=np.inf):
        super().__init__(1)
        self.lasts, self.futures, self.most_waiting = lasts, [], 0

    def submit(self, *arguments):
        if len(self.futures) >= self.lasts:
            raise RuntimeError("the pool is broken")
        self.futures.append(super().submit(*arguments))
        self.most_waiting = max(self.most_waiting, sum(not f.done() for f in self.futures))
        return self.futures[-1]


def test_tasks_are_batched_and_few_wait():
    with Watched() as pool:
        ld.simulate(CONTACT, np.linspace(-0.1, 0.1, 8), 2, 1, realizations=200, executor=pool)
    assert 8 <= len(pool.futures) <= 200
    assert pool.most_waiting <= 2


def test_an_executor_that_breaks_leaves_what_it_finished():
    with Watched(lasts=2) as pool, pytest.raises(ld.SimulationError, match="broken") as caught:
        ld.simulate(**GRID, executor=pool)
    partial = caught.value.partial
    assert 2 <= partial.finished.sum() < partial.finished.size
    assert_equal(partial.psi, ld.simulate(**GRID).psi.where(partial.finished))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"N_c": 10**12}, {"realizations": 10**9}, {"scheme": "growing", "N_max": 10**7}]
)
def test_too_little_memory_is_refused_before_any_work(change, monkeypatch, computed):
    monkeypatch.setattr(machine, "free_memory", lambda: 1e9)
    with pytest.raises(ld.InputError, match=r"needs .*B of memory"):
        ld.simulate(**GRID | change)
    assert not computed


@pytest.mark.slow
def test_tables_and_shared_in_a_drives_have_limits():
    wide = ld.Lattice(30, [ld.Rule("1" * 26, "0" + "1" * 25)], initial="1" * 30)
    with pytest.raises(ld.InputError, match="tables of more than 16777216 entries"):
        ld.simulate(wide, 0.1, 10, 1)
    with pytest.raises(ld.InputError, match="more than 2097152 states"):
        ld.exact(ld.model("contact", L=100), 0.1)
