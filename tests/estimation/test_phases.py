"""Cases in which a population can settle, with a small error bar, on the wrong value."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from ldtools.core import quiet_states
from ldtools.core.spectral.subset import Subset
from ldtools.solvers.cloning import search
from ldtools.solvers.cloning.rounds.sampler import Sampler
from tests import known
from tests.known.constrained_chains import branches

SLOW = pytest.mark.slow
OPEN_EAST, PLANE = known.open_east(100, 0.5), ld.model("fa", L=16, dim=2)


def assert_right(found, psi, rtol, own_error=0.0):
    assert found.reliable.all()
    assert (abs(found.psi - psi) <= 4 * np.hypot(found.psi_err, own_error)).all()
    assert (found.psi_err <= rtol * abs(found.psi)).all()
    assert (found.psi_floor <= np.add(psi, 4 * own_error + 1e-9)).all()


@pytest.mark.parametrize(
    ("model", "s", "psi", "error"),
    [
        known.reference("FA plane near its transition", 0.01),
        pytest.param(*known.reference("open East", 0.003), marks=SLOW),
        pytest.param(*known.reference("FA plane", 0.05), marks=SLOW),
        pytest.param(*known.reference("East ring", 0.004), marks=SLOW),
        pytest.param(*known.reference("open FA", 0.1), marks=SLOW),
        pytest.param(*known.reference("jam", 0.1), marks=SLOW),
    ],
)
def test_just_beyond_a_first_order_transition(model, s, psi, error):
    assert_right(ld.estimate(model, s, 2.5e-3, seed=1, max_seconds=300), psi, 2.5e-3, error)


@SLOW
def test_the_other_calls_find_the_localised_phase_too():
    model, s = known.open_east(50, 0.5), 0.01
    low, high = (max(branches("east", 50, 0.5, s + step)) for step in (1e-4, -1e-4))
    found = ld.biased(model, s, 0.02, seed=1)
    assert found.reliable
    assert abs(found.observable - (high - low) / 2e-4) < 4 * found.observable_err
    assert ld.trajectory(model, s, 100, seed=1).state.sel(site=slice(30, None)).max() == 0
    guide = ld.learn_guide(model, s, seed=1)
    empty = ld.Lattice(50, model.rules, initial="0" * 50, periodic=False)
    runs = ld.simulate(empty, s, 200, 600, 16, t=[100, 600], guide=guide, seed=1)
    rates = (runs.t * runs.psi_guided).diff("t") / 500
    assert abs(rates.mean() + 0.057159636) < 4 * rates.std(ddof=1) / 4 < 6e-4


def test_the_reference_for_open_chains_agrees_with_diagonalisation():
    for name, build in (("east", known.open_east), ("fa", known.open_fa)):
        psi = ld.exact(build(10, 0.4), 0.05).psi.item()
        assert max(branches(name, 10, 0.4, 0.05)) == pytest.approx(psi, rel=1e-6)


@given(st.integers(0, 2**32), st.sampled_from([(6, 2), (4, 3), ((2, 3), 2)]), st.floats(-1, 1))
@settings(max_examples=15)
def test_subsets_give_bounds_that_rise_to_psi(seed, shape, s):
    model = known.random_lattice(np.random.default_rng(seed), *shape)
    psi = np.linalg.eigvals(known.dense_generator(model, s)[0]).real.max()
    subset = Subset(model, s, model.starts[0])
    while not subset.closed:
        assert subset.bound <= psi + 1e-9
        subset = subset.grown(np.inf)
    assert subset.bound == pytest.approx(psi, abs=1e-7)


@pytest.mark.parametrize("work", np.geomspace(300, 30_000, 9))
def test_a_subset_gives_a_bound_wherever_its_work_runs_out(work):
    """The way back to the empty chain is a loop of many states, which it may have to leave."""
    model = ld.model("open_asep", L=8, p=1, q=0, alpha=0.05, beta=1)
    bound = Subset(model, 0.3, np.zeros_like(model.starts[0])).grown(work).bound
    assert (
        -0.05 - 1e-12 <= bound <= np.linalg.eigvals(known.dense_generator(model, 0.3)[0]).real.max()
    )


def test_a_subset_of_one_state_and_its_translations_is_solved():
    walker = ld.model("asep", L=9, N=1)
    assert Subset(walker, 0.2, walker.starts[0]).bound == pytest.approx(np.expm1(-0.2))


@pytest.mark.slow
def test_a_sweep_hands_a_phase_to_the_point_that_missed_it(monkeypatch):
    starts = search.starts

    def blind_at_one_point(sampler):
        found, floor = starts(sampler)
        return found[:1] if sampler.s == 0.2 else found, floor

    monkeypatch.setattr(search, "starts", blind_at_one_point)
    monkeypatch.setattr(quiet_states, "MOST_LISTED", 1)
    rules = [ld.Rule("10", "01"), ld.Rule("01", "10")]
    model = ld.Lattice(8, rules, initial=["11110000", "10000000"])
    alone = ld.estimate(model, 0.2, seed=1)
    assert alone.psi < 2 * np.expm1(-0.2) - 0.1
    s = np.array([0.1, 0.2, 0.3])
    assert_right(ld.estimate(model, s, seed=1), 2 * np.expm1(-s), 1e-3)


@pytest.mark.slow
def test_a_warm_start_is_tried_as_it_stands(monkeypatch):
    model, tried, read = ld.model("contact", L=12), [], Sampler.measure
    guide = ld.learn_guide(model, 0.3, seed=1, width=3)
    monkeypatch.setattr(
        Sampler, "measure", lambda b, plan: tried.append(plan.guide) or read(b, plan)
    )
    ld.estimate(model, 0.2, guide=guide, seed=1)
    assert any(one and np.array_equal(one.weights, guide.weights) for one in tried)
    wide = ld.learn_guide(model, 0.3, seed=1, width=5)
    assert ld.learn_guide(model, 0.2, start=wide, seed=1, width=3).range <= 3


@SLOW
def test_a_guided_queue_that_drifts_to_infinity():
    def rates(x, p, out):
        out[0], out[1] = 1.0, 2.0 * (x[0] > 0)

    def features(x, p, out):
        out[0] = x[0]

    model = ld.Process(rates, [[1], [-1]], initial=[0], a=[0, 1], features=features, n_features=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.ReliabilityWarning)
        found = ld.estimate(model, -1.5, seed=1, max_seconds=10)
    # The guide that is quietest runs away, and grows at e^1.5 − 1 = 3.48.
    assert abs(found.psi - (2 * np.sqrt(2 * np.exp(1.5)) - 3)) < 4 * found.psi_err < 0.02


def test_starts_that_hold_the_same_digits_may_lie_in_two_sectors():
    def model(initial):
        rules = [ld.Rule("10", "01"), ld.Rule("01", "10")]
        return ld.Lattice(10, rules, periodic=False, initial=initial)

    starts = ["0102000000", "0002001000"]
    psi = [ld.exact(model(start), -1).psi.item() for start in starts]
    assert psi[1] > 1.01 * psi[0]
    assert_right(ld.estimate(model(starts), -1, seed=1), psi[1], 1e-3)


@pytest.mark.slow
def test_a_landscape_with_many_traps_is_not_trusted_for_a_copy_of_a_start():
    # A lone excitation stays where it is, and each place has its own ψ.
    rate = np.random.default_rng(0).uniform(0.3, 1.0, 40)
    rules = [ld.Rule("10", "11", rate), ld.Rule("11", "10", 0.5)]
    model = ld.Lattice(40, rules, initial=["1" * 40] * 2)
    with pytest.warns(ld.ReliabilityWarning, match="different starts disagree.*initial"):
        assert not ld.estimate(model, 4.0, 1e-2, max_seconds=10, seed=1).reliable


@pytest.mark.parametrize(("link", "s"), [(1e-5, 0.0), (1e-4, -1e-4)])
@pytest.mark.slow
def test_averages_across_a_slow_link_are_refused(link, s):
    model = ld.Chain([[0, 1, 0, 0], [1, 0, link, 0], [0, 3 * link, 0, 2], [0, 0, 2, 0]])
    with pytest.warns(ld.ReliabilityWarning, match="slower than the runs"):
        assert not ld.biased(model, s, 1e-2, seed=1, max_seconds=4).reliable


def _gene(x, p, out):
    out[0], out[1], out[2] = p[0] * (1 - x[0]), p[0] * x[0], 1 + 5 * x[0]


@pytest.mark.parametrize("initial", [[[0], [1]], [1]])
@pytest.mark.parametrize(("switch", "rtol"), [(1e-5, 1e-3), (1e-4, 1e-3), (1e-5, 3e-5)])
@pytest.mark.slow
def test_the_error_covers_a_switch_too_rare_to_be_seen(switch, rtol, initial):
    model = ld.Process(_gene, [[1], [-1], [0]], initial=initial, a=[0, 0, 1], parameters=[switch])
    k = np.expm1(-0.1)
    psi = np.linalg.eigvals([[k - switch, switch], [switch, 6 * k - switch]]).max()
    assert_right(ld.estimate(model, 0.1, rtol, seed=1), psi, rtol)


@pytest.mark.parametrize("scheme", ["weighted", "continuous", "discrete"])
def test_simulate_warns_of_a_population_that_never_moved(scheme):
    with pytest.warns(ld.ReliabilityWarning, match="no clone ever left"):
        ld.simulate(ld.model("two_state", c=0.3), 50, 100, 8, 10, scheme=scheme, seed=1)


@SLOW
def test_starts_that_are_slow_to_meet_are_no_alarm():
    model = ld.model("open_asep", L=50, p=1, q=1, alpha=0.9, beta=0.9, gamma=0.1, delta=0.1)
    assert_right(ld.estimate(model, -2, 1e-2, seed=1), 0.0479850, 1e-2)


@SLOW
@pytest.mark.parametrize(
    ("L", "q", "ends", "s", "psi"),
    [
        (60, 0.19, (0.64, 0.45, 0.22, 0.04), 0.168, -0.4863288),
        (50, 0.31, (0.46, 0.25, 0.02, 0.17), 0.141, -0.2146022),
    ],
)
def test_an_empty_and_a_full_chain_are_told_apart(L, q, ends, s, psi):
    """The values are from `ld.dmrg`."""
    ends = dict(zip(("alpha", "beta", "gamma", "delta"), ends, strict=True))
    model = ld.model("open_asep", L=L, p=1, q=q, observable="activity", **ends)
    assert_right(ld.estimate(model, s, 1e-3, seed=1), psi, 1e-3, 1e-7)
