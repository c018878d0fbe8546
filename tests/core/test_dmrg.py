"""`dmrg` against diagonalisation, closed forms and reference values."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from ldtools.cli.main import main
from ldtools.core import quiet_states
from ldtools.solvers.dmrg import contractions, search
from ldtools.solvers.dmrg.generator import MatrixProductOperator
from tests import known

SLOW = pytest.mark.slow
PAIRS = [ld.Rule("00", "11"), ld.Rule("11", "00", 0.2)]
OPEN = ld.model("open_asep", L=6, p=1, q=0.3, alpha=0.6, beta=0.4)


def assert_right(found, psi, rtol, digits=1e-12):
    assert found.reliable.all()
    assert (abs(found.psi - psi) <= found.psi_err + digits).all()
    assert (found.psi_err <= rtol * abs(found.psi) + 1e-11).all()


@given(st.integers(0, 2**32), st.floats(-1, 1))
@settings(max_examples=12)
def test_random_rules_against_diagonalisation(seed, s):
    model = known.random_row(np.random.default_rng(seed), L=5)
    assert_right(ld.dmrg(model, s, 1e-9), ld.exact(model, s).psi, 1e-9)


@pytest.mark.parametrize("model", [OPEN, ld.model("glauber", L=6, gamma=0.9), ld.model("fa", L=7)])
def test_averages_against_diagonalisation(model):
    found, truth = ld.dmrg(model, [-0.5, 0.8], 1e-10), ld.exact(model, [-0.5, 0.8])
    for name in ("psi", "observable", "density"):
        np.testing.assert_allclose(found[name], truth[name], atol=1e-8)


@pytest.mark.slow
def test_averages_survive_the_rescaling_of_an_ill_conditioned_operator(monkeypatch):
    calls, balancing = [], contractions.balancing
    monkeypatch.setattr(contractions, "balancing", lambda *x: calls.append(1) or balancing(*x))
    model = known.open_contact(16, 2)
    found, truth = ld.dmrg(model, 0.01, 1e-7, workers=1), ld.exact(model, 0.01, gap=False)
    assert calls
    assert_right(found, truth.psi, 1e-7)
    for name in ("observable", "density"):
        assert (abs(found[name] - truth[name]) <= found[f"{name}_err"]).all()
        assert (found[f"{name}_err"] < 1e-3).all()


@pytest.mark.slow
def test_the_error_of_the_density_covers_a_slow_mode():
    model = known.open_contact(15, 3)
    found, truth = ld.dmrg(model, 0.002, 1e-8), ld.exact(model, 0.002, gap=False)
    assert (abs(found.density - truth.density) <= found.density_err).all()
    assert (found.density_err < 1e-6).all()


@pytest.mark.slow
def test_large_bonds_in_blocks_of_a_conserved_count():
    model = ld.model("asep", L=14, N=6, q=0.3)
    found = ld.dmrg(model, -0.7, 1e-9, workers=1)
    assert found.bond > 32
    assert_right(found, ld.exact(model, -0.7).psi, 1e-9)


@SLOW
def test_a_jam_that_is_still_melting_is_not_taken_for_a_trap():
    model, s, psi, error = known.reference("open Heisenberg", -2)
    assert_right(ld.dmrg(model, s, 1e-4), psi, 1e-4, error)


@given(st.integers(0, 2**32))
@settings(max_examples=5)
def test_the_operator_of_a_long_ring_has_the_right_diagonal(seed):
    rng = np.random.default_rng(seed)
    model = known.random_lattice(rng, 150, 3)
    state = rng.integers(3, size=150, dtype=np.int8)
    sites, jumps = list(np.eye(3)[state][:, None, :, None]), model.jumps_from(state[None])
    found = contractions.expectation(
        sites, MatrixProductOperator(model.local_rules(), 0.3).tensors, sites
    )
    assert found == pytest.approx(-jumps.rate.sum() - 0.3 * jumps.b[0], rel=1e-12)


def test_detailed_balance_is_found_and_a_current_is_not_mistaken_for_it():
    kinds = [known.open_east(9, 0.3), ld.model("glauber", L=9, gamma=0.7), OPEN]
    assert [MatrixProductOperator(one.local_rules(), 0.4).symmetric for one in kinds] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("model", "s", "psi", "digits"),
    [
        known.reference("open East", 0.003),
        known.reference("East ring", 0.004),
        pytest.param(*known.reference("open FA", 0.01)._replace(error=5e-11), marks=SLOW),
        pytest.param(*known.reference("open TASEP", -1), marks=SLOW),
        pytest.param(*known.reference("open contact", 0.01), marks=SLOW),
        pytest.param(
            ld.model("glauber", L=30, gamma=0.6), 0.3, known.glauber(30, 0.6, 0.3), 0, marks=SLOW
        ),
    ],
)
@pytest.mark.slow
def test_large_systems(model, s, psi, digits):
    assert_right(ld.dmrg(model, s), psi, 1e-6, digits)


@pytest.mark.parametrize(
    "model",
    [
        ld.model("east", L=8),  # never empty
        ld.model("asep", L=8, N=3, p=0.7, q=0.3),
        ld.Lattice(
            7, [ld.Rule("00", "11"), ld.Rule("11", "00", 2), ld.Rule("10", "01")], initial="1000000"
        ),
        ld.Lattice(8, [ld.Rule("0", "1"), ld.Rule("1", "0", 3)], initial="00200000"),
        *(  # an odd number of particles, with the rules in either order
            ld.Lattice(6, [*PAIRS[::order], ld.Rule("10", "01")], initial="111110")
            for order in (1, -1)
        ),
    ],
)
def test_the_rules_alone_give_the_sector(model, monkeypatch):
    monkeypatch.setattr(quiet_states, "MOST_LISTED", 1)
    assert_right(ld.dmrg(model, 0.7, 1e-9), ld.exact(model, 0.7).psi, 1e-9)


def test_the_error_covers_tunnelling_that_the_residual_cannot_show():
    rules = [ld.Rule("000", "111", 0.48), ld.Rule("111", "000", 0.8)]
    found = ld.dmrg(model := ld.Lattice(13, rules, initial="0" * 13), 2.83)
    assert abs(found.psi - ld.solve(model, 2.83).psi) < found.psi_err + 1e-13 < 1e-8


def test_another_sector_is_never_reliable(monkeypatch):
    # The number of domain walls is conserved, which no count of states shows.
    flips = [("001", "011"), ("011", "001"), ("100", "110"), ("110", "100")]
    model = ld.Lattice(8, [ld.Rule(*flip) for flip in flips], initial="11110000")
    assert_right(ld.dmrg(model, -1), ld.exact(model, -1).psi, 1e-6)
    monkeypatch.setattr(quiet_states, "MOST_LISTED", 1)
    with pytest.warns(ld.ReliabilityWarning, match="another sector"):
        assert not ld.dmrg(model, -1).reliable


def test_a_value_under_a_bound_is_not_reliable(monkeypatch):
    starts = search.DmrgSearch._starts
    monkeypatch.setattr(search.DmrgSearch, "_starts", lambda *given: starts(*given)[:1])
    rules = [ld.Rule("10", "01"), ld.Rule("01", "10")]
    with pytest.warns(ld.ReliabilityWarning, match="under the lower bound"):
        found = ld.dmrg(ld.Lattice(6, rules, initial=["111000", "100000"]), 0.2)
    assert found.psi + found.psi_err == pytest.approx(2 * np.expm1(-0.2))


def test_a_small_bond_shows_in_the_error():
    # Until the bond is large, this ring looks like an open chain, and ψ hardly changes with it.
    hops = [ld.Rule("10", "01", a=0), ld.Rule("01", "10", a=0)]
    ring = ld.Lattice(16, hops, initial="10" * 8, b={"10": 1, "01": 1})
    truth = ld.exact(ring, -2).psi
    for bond in (4, 12):
        found = ld.dmrg(ring, -2, max_bond=bond)
        assert 1e-4 < abs(found.psi - truth) < found.psi_err
        assert found.bond == bond


def test_no_time_at_all_gives_no_number():
    with pytest.warns(ld.ReliabilityWarning, match="time ran out"):
        assert np.isnan(ld.dmrg(OPEN, 0.1, max_seconds=1e-9).psi)


@pytest.mark.parametrize(
    ("model", "more", "cause"),
    [
        (ld.model("fa", L=4, dim=2), {}, "one dimension"),
        (ld.model("two_state", c=0.3), {}, "Chain has no local_rules"),
        (ld.model("fa", L=200), {"max_bond": 10**6}, "memory"),
    ],
)
def test_refusals(model, more, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.dmrg(model, 0.1, **more)


@pytest.mark.slow
def test_its_results_are_like_the_others(tmp_path):
    found = ld.dmrg(OPEN, [-0.3, 0.2], L=[4, 5], workers=2)
    ld.save(found, tmp_path / "found.nc")
    xr.testing.assert_identical(ld.rerun(ld.load(tmp_path / "found.nc")), found)
    xr.testing.assert_equal(ld.combine([found.sel(s=-0.3), found.sel(s=0.2)]), found)
    truth = ld.rate_function(ld.exact(OPEN, [-0.3, 0.2], L=5))
    np.testing.assert_allclose(ld.rate_function(found.sel(L=5)).rate, truth.rate, atol=1e-7)
    for plot in (
        found.ld.plot.psi,
        found.ld.plot.observable,
        found.sel(L=5, s=0.2).ld.plot.density,
    ):
        assert plot().has_data()


@pytest.mark.slow
def test_a_transition():
    ours, theirs = (
        ld.transition(ld.model("fa", L=5), (0, 0.6), method=method, points=10)
        for method in ("dmrg", "exact")
    )
    assert ours.resolved
    assert abs(ours.s_peak - theirs.s_peak) < 0.005


def test_the_command_and_a_study_file(tmp_path, capsys):
    psi = ld.exact(ld.model("east", L=6), 0.1).psi.item()
    study = '[model]\nname = "east"\nL = 6\n[grid]\ns = 0.1\n[dmrg]\nrtol = 1e-8\n'
    (path := tmp_path / "study.toml").write_text(study)
    assert main(["dmrg", "east", "L=6", "-s", "0.1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["results"][0]["psi"] == pytest.approx(psi)
    assert main(["run", str(path)]) == 0
    assert ld.load(tmp_path / "study.nc").psi == pytest.approx(psi)


def test_estimate_points_here_when_it_declines_on_a_chain():
    with pytest.warns(ld.ReliabilityWarning, match=r"ld\.dmrg"):
        ld.estimate(OPEN, 0.1, max_seconds=1e-9)


@pytest.mark.slow
def test_one_excitation_anywhere_on_a_ring_is_in_the_sector():
    """The value is from arXiv:2209.14089."""
    found = ld.dmrg(ld.model("east", L=50), 0.01)
    assert found.reliable
    assert abs(found.psi + 0.0571596) < 1e-7


@pytest.mark.slow
def test_a_value_that_is_far_from_converged_is_not_reliable():
    spreading = [ld.Rule("10", "11", 3), ld.Rule("01", "11", 3)]
    rules = [ld.Rule("0", "1", 0.05), *spreading, ld.Rule("1", "2"), ld.Rule("2", "0")]
    with pytest.warns(ld.ReliabilityWarning, match="far from converged"):
        found = ld.dmrg(ld.Lattice(20, rules, initial="1" * 20), -0.1, max_bond=8)
    assert not found.reliable


@pytest.mark.slow
def test_a_point_goes_on_after_its_first_turn_has_ended_in_mid_sweep():
    """The quick point at s=0 leaves the other a second turn."""
    model = ld.model("contact", L=8)
    with warnings.catch_warnings(action="ignore", category=ld.ReliabilityWarning):
        found = [
            ld.dmrg(model, [-0.1, 0], max_seconds=t, workers=1) for t in (0.06, 0.08, 0.1, 0.15)
        ]
    assert any(one.reliable.all() for one in found)
    for one in (one.sel(s=-0.1) for one in found if one.reliable.all()):
        assert abs(one.psi - ld.exact(model, -0.1).psi) <= one.psi_err
