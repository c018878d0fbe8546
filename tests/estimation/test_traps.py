"""Models with many quiet states, both where the states are listed and where they are searched."""

import numpy as np
import pytest

import ldtools as ld
from tests import drawn, known
from tests.drawn import brute_force
from tests.drawn.lattices import Recipe

SLOW = pytest.mark.slow
TRIMERS = [ld.Rule("000", "111", 1.0), ld.Rule("111", "000", 0.5)]


@pytest.fixture(params=["listed", "searched"])
def either_way(request, monkeypatch):
    if request.param == "searched":
        for module in ("cloning.starts", "dmrg.search"):
            monkeypatch.setattr(f"ldtools.solvers.{module}.diagonalised", lambda *_: None)
    return request.param


def disordered(seed):
    w = np.random.default_rng(seed).uniform(0.4, 1.6, 16)
    rules = [ld.Rule("101", "000", 0.8 * w), ld.Rule("000", "101", w)]
    return ld.Lattice(16, rules, initial="0110001100001000")


def disordered_ring():
    w = np.random.default_rng(1).uniform(0.5, 1.5, 50)[36:]
    return ld.Lattice(
        14, [ld.Rule("10", "01", w), ld.Rule("01", "10", w)], initial="10001000100010"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "s", "psi"),
    [
        (ld.Lattice(15, TRIMERS, initial="0" * 15, periodic=False), 0.5, -0.3900956),
        (disordered_ring(), 1.0, -1.2673635),
    ],
    ids=["trimers", "disorder"],
)
def test_dmrg_finds_the_best_trap(model, s, psi, either_way):
    found = ld.dmrg(model, s, workers=1, max_seconds=600)
    assert found.reliable
    assert abs(found.psi - psi) < min(found.psi_err + 5e-8, 2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, *(pytest.param(k, marks=SLOW) for k in (0, *range(2, 8)))])
@pytest.mark.filterwarnings("ignore:.*different starts disagree")
def test_estimate_finds_the_best_trap(seed, either_way):
    """Without the list of states, a trap that few searches have found is not believed."""
    found = ld.estimate(model := disordered(seed), 2.0, 3e-3, seed=1, workers=1, max_seconds=600)
    assert found.reliable or either_way == "searched"
    assert abs(found.psi - ld.exact(model, 2.0).psi) < 4 * found.psi_err < 4e-3


@SLOW
@pytest.mark.filterwarnings("ignore::ldtools.errors.ReliabilityWarning")
def test_rough_pilots_do_not_confirm_a_trap_that_they_never_reached():
    case = drawn.draw(8706, 81, "lattice: blocks")
    found = ld.estimate(case.model, case.s, 1e-3, seed=3, workers=1, max_seconds=10)
    assert not found.reliable or abs(found.psi - case.psi(case.s)) < 4 * found.psi_err


@SLOW
def test_dmrg_keeps_the_active_phase_above_its_tangent():
    found = ld.dmrg(known.open_east(100, 0.5), 0.001, max_seconds=600)
    assert found.reliable
    assert abs(found.psi + 0.0251944559) < found.psi_err + 1e-10
    assert found.psi_floor == pytest.approx(-0.001 * (0.5 + 99 * 0.25), rel=1e-3)


@SLOW
def test_dmrg_sees_one_phase_in_a_weak_field():
    """By macroscopic fluctuation theory ψ is −1/101, up to terms of the order 1/L²."""
    p, q = np.exp(2 / 101), np.exp(-2 / 101)
    rules = [ld.Rule("10", "01", p, a=0), ld.Rule("01", "10", q, a=0)]
    rules += [ld.Rule("0", "1", p / 2, a=1, at=0), ld.Rule("1", "0", q / 2, a=-1, at=0)]
    rules += [ld.Rule("1", "0", p / 2, a=0, at=-1), ld.Rule("0", "1", q / 2, a=0, at=-1)]
    model = ld.Lattice(100, rules, initial="10" * 50, periodic=False)
    found = ld.dmrg(model, 2.0, 1e-4, max_seconds=600)
    assert found.reliable
    assert abs(found.psi + 1 / 101) < 1e-4


@SLOW
@pytest.mark.filterwarnings("ignore::ldtools.ReliabilityWarning")
def test_an_absorbing_state_does_not_hide_the_states_before_it(either_way):
    moves = [("11", "12", 1.2), ("10", "20", 1.42), ("01", "21", 0.36), ("11", "20", 0.93)]
    moves += [("1122", "2122", 0.49), ("21", "11", 0.95)]
    recipe = Recipe(11, [(*move, 1.0) for move in moves], [*map(int, "21011010200")], True, {})
    found = ld.estimate(recipe.build(), -0.12, 1e-2, seed=1, workers=1, max_seconds=10)
    assert (psi := brute_force.of_lattice(*recipe).psi(-0.12)) > 0.1
    assert not found.reliable or abs(found.psi - psi) < 4 * found.psi_err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.ReliabilityWarning")
def test_the_steady_state_of_another_sector_gives_no_floor():
    """Particles hop by two sites, so the even and the odd sites each keep their number."""
    rules = [ld.Rule("1.0", "0.1", 1.10661), ld.Rule("0.1", "1.0", 1.15977)]
    model = ld.Lattice(22, rules, initial="0111010001100110001110", periodic=False)
    hops = [ld.Rule("10", "01", 1.10661), ld.Rule("01", "10", 1.15977)]
    halves = [ld.Lattice(11, hops, initial=model.starts[0][k::2], periodic=False) for k in range(2)]
    psi = sum(ld.exact(half, 0.167).psi.item() for half in halves)
    assert ld.dmrg(model, 0.167, 1e-6, workers=1).psi_floor <= psi


def test_a_bond_that_is_too_small_is_named_as_the_cause():
    with pytest.warns(ld.ReliabilityWarning, match="converged.*max_bond"):
        found = ld.dmrg(known.heisenberg(12), -2, max_bond=2)
    assert "missed" not in found.reason.item()


def test_a_transition_is_found_behind_a_lower_and_broader_peak():
    model = ld.Chain([[0, 1, 0], [0.3, 0, 1e-5], [0, 1, 0]], a=0, b=[0, 1, 1.3])
    found = ld.transition(model, (-5, 3))
    assert found.resolved
    assert abs(found.s_peak + 2.6264) < found.s_peak_err < 0.01
    assert found.peak == pytest.approx(8.5, rel=0.01)
    with pytest.warns(ld.ReliabilityWarning, match="not resolved"):
        few = ld.transition(model, (-5, 3), points=8)
    assert abs(few.s_peak + 2.6264) < few.s_peak_err


def test_a_transition_without_time_keeps_its_samples_and_says_why():
    with pytest.warns(ld.ReliabilityWarning, match="allow more time"):
        found = ld.transition(known.open_fa(7, 0.5), (0, 0.5), method="dmrg", max_seconds=1e-6)
    assert not found.resolved
    assert (found.s_peak, found.s_peak_err, found.sizes["point"]) == (0.25, 0.25, 5)


@SLOW
def test_the_error_covers_rare_states_that_only_the_matrix_shows():
    case = drawn.draw(8807, 94, "process: reactions")
    for seed in range(3):
        found = ld.estimate(case.model, case.s, seed=seed, workers=1)
        assert found.reliable
        assert abs(found.psi - case.psi(case.s)) < 4 * found.psi_err + 1e-11
