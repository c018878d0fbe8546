"""Comparisons allow 4 standard errors; `verification/estimate.py` checks the error bars' size."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from ldtools.solvers.cloning import guiding
from tests import known

EAST = [ld.Rule("10", "11", 0.5), ld.Rule("11", "10", 0.5)]


def assert_right(found, psi, rtol):
    assert found.reliable.all()
    assert (abs(found.psi - psi) <= 4 * found.psi_err).all()
    assert (found.psi_err <= rtol * abs(found.psi)).all()


@pytest.mark.parametrize(("model", "s", "psi", "_"), known.away_from_transitions())
@pytest.mark.slow
def test_large_systems_with_known_answers(model, s, psi, _):
    rtol = 1e-5 if model.name == "contact" else 1e-3
    assert_right(ld.estimate(model, s, rtol, seed=1), psi, rtol)


@pytest.mark.slow
def test_the_glauber_ring_on_both_sides():
    found = ld.estimate(ld.model("glauber", L=200, gamma=0.6), [-0.3, 0.3], seed=1)
    assert_right(found, [known.glauber(200, 0.6, s) for s in (-0.3, 0.3)], 1e-3)


@pytest.mark.slow
def test_it_finds_the_inactive_phase_that_the_user_gave_no_start_for():
    assert_right(
        ld.estimate(ld.Lattice(30, EAST, initial="1" * 30), 0.1, seed=1), -0.14766216, 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_the_breakdown_of_unguided_cloning_is_noticed(seed):
    model = ld.model("contact", L=400)
    with pytest.warns(ld.ReliabilityWarning):
        found = ld.estimate(model, 0.06, guide=False, max_seconds=3, seed=seed)
    assert not found.reliable
    assert found.guided_by.item().startswith("no guide")


@pytest.mark.slow
@given(
    st.integers(0, 2**32),
    st.sampled_from([(8, 2), (5, 3), ((3, 3), 2)]),
    st.sampled_from([-0.4, 0.4]),
)
@settings(max_examples=5)
def test_random_rules(seed, shape, s):
    model = known.random_lattice(np.random.default_rng(seed), *shape)
    found = ld.estimate(model, s, rtol=1e-3, atol=1e-3, seed=seed)
    assert found.reliable
    assert (
        abs(found.psi - ld.exact(model, s).psi) < 4 * found.psi_err < 5e-3 * max(1, abs(found.psi))
    )


@pytest.mark.parametrize("guided", [False, True])
def test_an_unbounded_process(guided):
    found = ld.estimate(known.queue(guided=guided), 0.5, seed=1)
    assert_right(found, known.queue_psi(0.5), 1e-3)
    assert found.guided_by.item().startswith("Guide") == guided


def test_chains_absorbing_states_and_no_bias():
    assert_right(ld.estimate(ld.model("two_state", c=0.3), 2, 1e-9), known.two_state(0.3, 2), 1e-9)
    assert_right(ld.estimate(ld.Chain([[0, 1], [0, 0]], b=[0, 3]), [0.1, 1]), [-0.3, -1], 1e-3)
    for model, s in [(ld.model("contact", L=10, h=0), 0.2), (ld.model("fa", L=20), 0)]:
        found = ld.estimate(model, s, seed=1)
        assert (found.psi, found.psi_err, found.reliable) == (0, 0, True)


@pytest.mark.parametrize("seed", range(8))
def test_a_chain_needs_no_second_start_to_confirm_its_phase(seed):
    # Staying in state 0 costs 1, and the trap 1.1, so short runs often end in the trap.
    assert_right(ld.estimate(ld.Chain([[0, 1], [0, 0]], b=[0, 1.1]), 1, seed=seed), -1, 1e-3)


@pytest.mark.parametrize("s", [-30, 30])
def test_extreme_biases(s):
    model = ld.model("contact", L=6)
    assert_right(ld.estimate(model, s, seed=1), ld.exact(model, s).psi, 1e-3)


@pytest.mark.slow
def test_a_seed_fixes_the_result_whatever_the_workers_and_the_grid(tmp_path):
    model = ld.model("contact", L=20)
    both = ld.estimate(model, [-0.1, 0.2], 1e-4, seed=0, workers=2)
    xr.testing.assert_equal(both.sel(s=-0.1), ld.estimate(model, -0.1, 1e-4, seed=0, workers=1))
    ld.save(both, tmp_path / "best.nc")
    xr.testing.assert_identical(ld.load(tmp_path / "best.nc"), both)


@pytest.mark.slow
def test_a_precision_out_of_reach_shows_in_the_error_and_is_not_unreliable():
    found = ld.estimate(ld.model("contact", L=20), -0.1, rtol=1e-12, max_seconds=4, seed=1)
    assert_right(found, 2.721238912, 1e-3)
    assert found.psi_err > 1e-10


def test_no_time_at_all_gives_no_number():
    with pytest.warns(ld.ReliabilityWarning, match="time ran out"):
        found = ld.estimate(ld.model("contact", L=20), 0.1, max_seconds=1e-9)
    assert np.isnan(found.psi)


def test_a_guide_quietens_simulate_and_is_stored_with_it():
    model = ld.model("contact", L=20)
    guide = ld.learn_guide(model, -0.1, seed=1)
    plain, guided = (
        ld.simulate(model, -0.1, 50, 20, 20, t=[5, 20], guide=g, seed=1) for g in (None, guide)
    )
    assert (guided.t * guided.psi_guided).diff("t").std() < (plain.t * plain.psi).diff(
        "t"
    ).std() / 20
    assert ld.Guide.from_result(guided).describe() == guide.describe()


@pytest.mark.slow
def test_a_stored_guide_is_a_warm_start_for_a_larger_system():
    small = ld.estimate(ld.model("contact", L=20), 0.2, 1e-5, seed=1)
    found = ld.estimate(
        ld.model("contact", L=200), 0.2, 1e-4, guide=ld.Guide.from_result(small), seed=1
    )
    assert_right(found, 10 * -1.5827209468, 1e-4)


def test_learning_that_fails_leaves_the_run_unguided_and_says_so(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(guiding, "train", fail)
    model = ld.model("contact", L=20)  # too large for a subset of states to give the guide instead
    found = ld.estimate(model, -0.1, seed=1)
    assert_right(found, 2.721238912, 1e-3)
    assert "learning failed" in found.guided_by.item()
    with pytest.warns(ld.LdtoolsWarning, match="no guide"):
        assert not ld.learn_guide(model, -0.1).weights.any()


@pytest.mark.parametrize("bad", [{"rtol": 0}, {"rtol": -1}, {"max_seconds": 0}, {"s": np.inf}])
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ld.estimate(**{"model": ld.model("contact", L=6), "s": 0.1} | bad)


@pytest.mark.parametrize("s", [-1, 1])
def test_an_observable_far_larger_than_the_rates(s):
    model = ld.Lattice(2, [ld.Rule("0", "1"), ld.Rule("1", "0")], initial="00", b={"1": 1e4})
    assert_right(ld.estimate(model, s, seed=1), ld.exact(model, s).psi, 1e-3)


@pytest.mark.parametrize("s", [0.15, 0.6])
@pytest.mark.slow
def test_learning_stays_in_a_phase_that_is_quick_to_leave(s):
    model = ld.model("contact", L=3, dim=2)
    assert_right(ld.estimate(model, s, seed=1), ld.exact(model, s).psi, 1e-3)
