"""`solve` chooses a method for each point, and believes it only if no other contradicts it."""

import numpy as np
import pytest
import xarray as xr

import ldtools as ld
from ldtools.execution.workers import FatalError
from ldtools.solvers.cloning.solver import Cloning
from ldtools.solvers.dmrg import solver as dmrg
from ldtools.storage.run_store import RunStore
from tests import known

CONTACT = ld.model("contact", L=6)


def assert_right(found, psi, rtol):
    assert found.reliable.all()
    assert (found.psi_err <= rtol * abs(found.psi)).all()
    assert (abs(found.psi - psi) <= 4 * found.psi_err + 1e-9 * abs(found.psi)).all()


def test_a_small_model_is_diagonalised():
    found = ld.solve(CONTACT, [-0.1, 0, 0.15])
    assert_right(found, [0.8130774105, 0, -0.4499283587], 1e-9)
    assert (found.solver == "exact").all()


@pytest.mark.slow
def test_an_open_chain_goes_to_dmrg_and_a_ring_to_cloning():
    chain = ld.solve(known.open_east(40, 0.5), 0.1)
    assert chain.solver == "dmrg"
    assert abs(chain.psi + 0.14766216) < 1e-4 * 0.148
    ring = ld.solve(ld.model("glauber", L=30, gamma=0.3), -0.1, seed=1)
    assert ring.solver == "cloning"
    assert_right(ring, known.glauber(30, 0.3, -0.1), 1e-4)


@pytest.mark.slow
def test_each_model_of_a_scan_gets_its_own_method():
    found = ld.solve(ld.model("glauber", L=8, gamma=0.3), -0.1, 1e-3, L=[8, 30], seed=1)
    assert found.solver.values.tolist() == ["exact", "cloning"]
    assert_right(found, [known.glauber(L, 0.3, -0.1) for L in (8, 30)], 1e-3)


@pytest.mark.slow
def test_every_kind_is_taken():
    ring, tent = known.driven_ring(), known.tent_map(0.3)
    assert_right(found := ld.solve(ring.model, -1), ring.psi(-1), 1e-4)
    assert found.solver == "exact"
    assert_right(ld.solve(tent.model, -1, 2e-2, seed=1), tent.psi(-1), 2e-2)
    assert_right(ld.solve(known.queue(), 0.2, 1e-2, seed=1), known.queue_psi(0.2), 1e-2)


def test_an_infinite_psi_is_named():
    with pytest.warns(ld.ReliabilityWarning, match="infinite"):
        assert ld.solve(ld.model("ornstein_uhlenbeck"), -2).psi == np.inf


def test_the_start_with_the_highest_psi_counts():
    rules = [ld.Rule("10", "01"), ld.Rule("01", "10")]
    model = ld.Lattice(8, rules, initial=["11110000", "10000000"])
    assert_right(ld.solve(model, 0.2), 2 * np.expm1(-0.2), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 1e-2])
def test_the_next_method_follows_one_that_falls_short(shift, monkeypatch):
    """DMRG is made to give a loose answer, and then also a wrong one."""
    report, model = dmrg.report_of, known.open_east(40, 0.5)
    truth = ld.dmrg(model, -0.1).psi.item()

    def loose(search):
        return (row := report(search)) | {"psi": row["psi"] + shift, "psi_err": 1e-3}

    monkeypatch.setattr(dmrg, "report_of", loose)
    monkeypatch.setattr(dmrg.DmrgSearch, "rounding", 0.0)
    run = dmrg.DmrgSearch.run
    monkeypatch.setattr(dmrg.DmrgSearch, "run", lambda *given: run(*given) and False)
    if shift:
        with pytest.warns(ld.ReliabilityWarning, match="two methods disagree"):
            found = ld.solve(model, -0.1, 3e-4, seed=1)
        assert found.psi_err > 0.9 * shift
    else:
        assert_right(found := ld.solve(model, -0.1, 3e-4, seed=1), truth, 3e-4)
        assert found.solver == "cloning"


def test_a_full_disk_loses_no_point_that_an_earlier_method_finished(monkeypatch):
    def fail(*_):
        raise FatalError("cannot write to the checkpoint")

    monkeypatch.setattr(Cloning, "improve", fail)
    with pytest.raises(ld.SimulationError, match="cannot write") as caught:
        ld.solve(CONTACT, -0.1, over={"L": [6, 100]})
    assert caught.value.partial.psi.values == pytest.approx([0.8130774105, np.nan], nan_ok=True)


def test_a_checkpoint_that_cannot_take_the_joint_answer_does_not_lose_it(tmp_path, monkeypatch):
    def write(store, *given, usual=RunStore.write):
        if not store.prefix:
            raise FatalError("cannot write to the checkpoint")
        usual(store, *given)

    monkeypatch.setattr(RunStore, "write", write)
    with pytest.raises(ld.SimulationError, match="cannot write") as caught:
        ld.solve(CONTACT, -0.1, checkpoint=tmp_path)
    assert caught.value.partial.psi.item() == pytest.approx(0.8130774105)


def test_it_is_saved_rerun_combined_and_resumed(tmp_path):
    call = {"model": ld.model("glauber", L=8, gamma=0.3), "rtol": 1e-2, "L": [8, 20], "seed": 1}
    found = ld.solve(s=-0.1, checkpoint=tmp_path / "kept", **call)
    ld.save(found, tmp_path / "found.nc")
    xr.testing.assert_identical(ld.rerun(ld.load(tmp_path / "found.nc")), found)
    xr.testing.assert_identical(ld.load(tmp_path / "kept"), found)
    xr.testing.assert_identical(ld.combine([found.sel(L=20), found.sel(L=8)]), found)
    again = ld.solve(s=-0.1, checkpoint=tmp_path / "kept", max_seconds=1e-9, **call)
    xr.testing.assert_equal(again, found)
