import errno
import json
import os
import shutil
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xarray.testing import assert_equal, assert_identical

import ldtools as ld
from ldtools.execution import realizations, scheduler
from ldtools.solvers.cloning.rounds.round import RoundJob
from ldtools.solvers.cloning.rounds.sampler import Sampler
from ldtools.storage import replay_log
from tests import known

CONTACT = ld.model("contact", L=6)
SMALL = {"model": CONTACT, "s": -0.1, "N_c": 20, "T": 5, "realizations": 4, "seed": 1}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (CONTACT, {"kernel": "lockstep"}),
        (CONTACT, {"scheme": "continuous"}),
        (CONTACT, {"scheme": "discrete"}),
        (CONTACT, {"scheme": "growing", "N_max": 5000}),
        (known.queue(), {}),
    ],
)
def test_a_run_resumes_in_mid_run(
    model, options, large, tmp_path, hasty, interrupted, computed, monkeypatch
):
    monkeypatch.setattr(realizations, "LARGE", 0 if large else realizations.LARGE)
    call = {"model": model, "s": -0.01, "N_c": 200, "T": 20, "seed": 3} | options
    assert interrupted(2, ld.simulate, **call, checkpoint=tmp_path) == ["paused-0"] * 2
    computed.clear()
    resumed = ld.simulate(**call, checkpoint=tmp_path)
    assert not computed
    assert_identical(resumed, ld.simulate(**call))
    assert not list(tmp_path.glob("*/paused*"))


def test_a_wider_call_computes_only_what_is_new(tmp_path, computed):
    ld.simulate(**SMALL, checkpoint=tmp_path)
    computed.clear()
    wider = SMALL | {"s": [0.1, -0.1], "N_c": [20, 30], "realizations": 5}
    ds = ld.simulate(**wider, checkpoint=tmp_path)
    assert len(computed) == 16
    assert [number for *point, number in computed if point == [-0.1, 20]] == [4]
    assert_identical(ds, ld.simulate(**wider))
    assert_identical(ld.load(tmp_path), ds)
    computed.clear()
    ld.simulate(**SMALL, L=[6, 8], checkpoint=tmp_path)
    assert len(computed) == 4
    assert int(ld.load(tmp_path).finished.sum()) == 24


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.lists(st.integers(0, 9), min_size=1, unique=True), min_size=2, max_size=3))
def test_any_order_of_requests_gives_the_same_runs(tmp_path_factory, requests):
    folder, whole = tmp_path_factory.mktemp("runs"), ld.simulate(**SMALL | {"realizations": 10})
    for numbers in requests:
        ds = ld.simulate(**SMALL | {"realizations": numbers}, checkpoint=folder)
        assert_identical(ds, whole.sel(realization=numbers))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": ld.model("contact", L=6, lam=2.0)}, "lam is 1.75 there and 2.0 here"),
        ({"model": ld.model("contact", L=8)}, "L is 6 there and 8 here"),
        ({"model": ld.model("east", L=6)}, "'contact' there and 'east' here"),
        ({"T": 6}, "T.* is 5.0 there and 6.0 here"),
        ({"t": [1, 5]}, "length of t is 100 there and 2 here"),
        ({"seed": 0}, "seed is 1 there and 0 here"),
        ({"scheme": "continuous"}, "scheme is 'weighted' there"),
        ({"resample_below": 0.5}, "resample_below is 0.7 there and 0.5 here"),
    ],
)
def test_another_study_is_refused(change, named, tmp_path):
    first = ld.simulate(**SMALL, checkpoint=tmp_path)
    with pytest.raises(ld.InputError, match=named):
        ld.simulate(**SMALL | change, checkpoint=tmp_path)
    assert_identical(ld.load(tmp_path), first)


def test_processes_that_differ_only_in_a_constant_are_told_apart(tmp_path):
    def walker(speed):
        def rates(x, p, out):
            out[0] = speed

        return ld.Process(rates, [[1]], initial=[0])

    ld.simulate(**SMALL | {"model": walker(1.0)}, checkpoint=tmp_path)
    with pytest.raises(ld.InputError, match=r"speed = 1\.0.*speed = 2\.0"):
        ld.simulate(**SMALL | {"model": walker(2.0)}, checkpoint=tmp_path)


def test_a_changed_algorithm_is_refused(tmp_path):
    ld.simulate(**SMALL, checkpoint=tmp_path)
    manifest = json.loads((path := tmp_path / "ldtools-checkpoint.json").read_text())
    manifest["attrs"]["algorithm"] = "older"
    path.write_text(json.dumps(manifest))
    with pytest.raises(ld.InputError, match="algorithm that has since changed"):
        ld.simulate(**SMALL, checkpoint=tmp_path)


def test_a_call_without_a_seed_resumes_with_the_one_it_drew(tmp_path, interrupted, hasty):
    call = SMALL | {"seed": None}
    interrupted(1, ld.simulate, **call, checkpoint=tmp_path)
    drawn = int(ld.load(tmp_path).attrs["seed"])
    assert_identical(
        ld.simulate(**call, checkpoint=tmp_path), ld.simulate(**call | {"seed": drawn})
    )


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("tear", [lambda data: data[: len(data) // 2], lambda _: b"", flipped])
def test_torn_files_are_computed_again(tear, tmp_path, hasty, interrupted):
    call = SMALL | {"N_c": 100, "T": 20, "workers": 1}
    ld.simulate(**call | {"realizations": 2}, checkpoint=tmp_path)
    interrupted(1, ld.simulate, **call, checkpoint=tmp_path)
    assert {path.name.split("-")[0] for path in tmp_path.glob("*/*")} == {"runs", "paused"}
    for path in tmp_path.glob("*/*"):
        path.write_bytes(tear(path.read_bytes()))
    (tmp_path / "ldtools-checkpoint.json").write_text("{")
    assert_identical(ld.simulate(**call, checkpoint=tmp_path), ld.simulate(**call))


def test_files_from_another_study_are_not_used(tmp_path):
    ld.simulate(**SMALL | {"seed": 2}, checkpoint=tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b", ignore=shutil.ignore_patterns("*.json"))
    assert_identical(ld.simulate(**SMALL, checkpoint=tmp_path / "b"), ld.simulate(**SMALL))


def test_two_calls_share_a_folder(tmp_path, hasty):
    call = SMALL | {"N_c": 100, "T": 20, "seed": None}
    with ThreadPoolExecutor(2) as both:
        first, second = both.map(lambda _: ld.simulate(**call, checkpoint=tmp_path), range(2))
    alone = ld.simulate(**call | {"seed": int(first.attrs["seed"])})
    for ds in (first, second, ld.load(tmp_path)):
        assert_identical(ds, alone)


def test_partial_results_open(tmp_path, interrupted, monkeypatch):
    monkeypatch.setattr(scheduler, "_MOST_RUNS", 1)
    interrupted(3, ld.simulate, **SMALL, checkpoint=tmp_path)
    partial = ld.load(tmp_path)
    assert int(partial.finished.sum()) == 3
    assert_equal(partial.psi, ld.simulate(**SMALL).psi.where(partial.finished))


def test_a_disk_that_fills_costs_no_finished_work(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "_MOST_RUNS", 1)

    def full(descriptor):
        if len(list(tmp_path.glob("*/runs*"))) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(ld.SimulationError, match="No space left") as caught:
            ld.simulate(**SMALL, checkpoint=tmp_path, workers=1)
    assert int(caught.value.partial.finished.sum()) == 3
    assert not list(tmp_path.glob("*/.draft*"))
    assert int(ld.load(tmp_path).finished.sum()) == 2
    assert_identical(ld.simulate(**SMALL, checkpoint=tmp_path), ld.simulate(**SMALL))


def test_a_folder_that_cannot_serve_is_refused_before_any_work(tmp_path, computed, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(ld.InputError, match="is a file"):
        ld.simulate(**SMALL, checkpoint=tmp_path / "file")
    with pytest.raises(ld.InputError, match="cannot write"):
        ld.simulate(**SMALL, checkpoint=tmp_path / "file" / "below")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    with pytest.raises(ld.InputError, match="disk space, and 1 kB is free"):
        ld.simulate(**SMALL, checkpoint=tmp_path / "new")
    assert not computed


@pytest.fixture
def measured(monkeypatch):
    """The plan's key and the number of each run of a round that is begun from time 0."""
    begun, original = [], RoundJob.runs

    def noted(share, numbers, paused, due):
        runs = original(share, numbers, paused, due)
        for k in numbers:
            if paused is None or k != numbers[0]:
                begun.append((share.plan.key, k))
            yield next(runs)

    monkeypatch.setattr(RoundJob, "runs", noted)
    return begun


@pytest.fixture
def no_fsync(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


ESTIMATE = {"model": known.queue(), "s": 0.2, "rtol": 0.02, "seed": 1, "workers": 1}


@pytest.mark.slow
def test_estimate_resumes(tmp_path, hasty, interrupted, measured, no_fsync):
    whole, runs = ld.estimate(**ESTIMATE), len(measured)
    measured.clear()
    for _ in range(3):
        written = interrupted(40, ld.estimate, **ESTIMATE, checkpoint=tmp_path)
    assert any(name.startswith("paused") for name in written)
    assert not ld.load(tmp_path).finished
    assert_identical(ld.estimate(**ESTIMATE, checkpoint=tmp_path), whole)
    assert len(measured) <= runs + 3
    assert_identical(ld.load(tmp_path), whole)
    measured.clear()
    ld.estimate(**ESTIMATE | {"s": [0.1, 0.2], "seed": None}, checkpoint=tmp_path)
    # The finished point only tries its new neighbour's phase.
    assert {key[2] for key, _ in measured if "from" not in key} == {0.1}
    with pytest.raises(ld.InputError, match=r"rtol is 0\.02 there and 0\.01 here"):
        ld.estimate(**ESTIMATE | {"rtol": 0.01}, checkpoint=tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.errors.ReliabilityWarning")
def test_a_replay_makes_the_plans_that_the_deadline_shaped(tmp_path, monkeypatch):
    plans, run = [], Sampler.run

    def noted(sampler, plan, *arguments, **more):
        runs = run(sampler, plan, *arguments, **more)
        plans[-1].append(plan.to_json())
        return runs

    monkeypatch.setattr(Sampler, "run", noted)
    errors = []
    for seconds in (0.4, 0.9):
        plans.append([])
        ds = ld.estimate(**ESTIMATE | {"rtol": 1e-7}, max_seconds=seconds, checkpoint=tmp_path)
        errors.append(float(ds.psi_err))
    assert plans[1][: len(plans[0])] == plans[0]
    assert np.isfinite(errors[1])


@pytest.mark.slow
def test_biased_resumes(tmp_path, monkeypatch, interrupted, measured, no_fsync):
    monkeypatch.setattr(replay_log, "WORTH_KEEPING", 0.0)
    monkeypatch.setattr(scheduler, "_MOST_RUNS", 8)
    call = ESTIMATE | {"rtol": 0.05, "max_seconds": 1e4, "averages": {"first": lambda x: x[0]}}
    whole, runs = ld.biased(**call), len(measured)
    measured.clear()
    interrupted(runs // 8, ld.biased, **call, checkpoint=tmp_path)
    assert_identical(ld.biased(**call, checkpoint=tmp_path), whole)
    assert len(measured) <= runs + 8
    assert_identical(ld.load(tmp_path), whole)
    with pytest.raises(ld.InputError, match=r"averages\.first"):
        ld.biased(**call | {"averages": {"first": sum}}, checkpoint=tmp_path)
