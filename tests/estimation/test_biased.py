"""Comparisons allow 4 standard errors; `verification/biased.py` checks the error bars' size."""

import numpy as np
import pytest
from scipy import linalg, stats

import ldtools as ld
from ldtools.clock import OutOfTime
from ldtools.solvers.cloning import guiding
from tests import known

SLOW = pytest.mark.slow
OPEN = ld.model("open_asep", L=6, p=1, q=0.3, alpha=0.6, beta=0.4)
WANTED = {"correlations": True, "averages": {"first_two": lambda x: x.flat[0] * x.flat[-1]}}


def exclusion(*initial):
    rules = [ld.Rule("10", "01", 1.0), ld.Rule("01", "10", 1.0)]
    return ld.Lattice(8, rules, periodic=True, initial=list(initial))


def assert_agrees(found, truth):
    assert found.reliable.all()
    for name in truth.data_vars:
        if f"{name}_err" in found:
            assert (abs(found[name] - truth[name]) <= 4 * found[f"{name}_err"] + 1e-9).all(), name


@pytest.mark.parametrize(
    ("model", "s", "guide"),
    [
        (ld.model("contact", L=8), 0.15, True),
        (ld.model("contact", L=8, observable="occupation"), -0.2, False),
        pytest.param(OPEN, 0.5, False, marks=SLOW),
        (ld.model("glauber", L=10, gamma=0.9), 1.0, True),  # one population breaks its symmetry
        pytest.param(ld.model("east", L=10), 0.5, True, marks=SLOW),  # and here its translations
        pytest.param(known.queue(capacity=12, guided=True), 0.4, True, marks=SLOW),
    ],
)
@pytest.mark.slow
def test_every_quantity_agrees_with_diagonalisation(model, s, guide):
    found = ld.biased(model, s, rtol=5e-3, seed=1, guide=guide, **WANTED)
    assert_agrees(found, ld.exact(model, s, **WANTED))
    assert found.observable_err < 5e-3 * abs(found.observable)
    assert max(found.density_err.max(), found.density_end_err.max()) < 0.005 * max(
        1, found.density_end.max()
    )


@SLOW
def test_every_quantity_of_a_current_at_one_end_over_four_seeds():
    """Its guide holds the gauge, which must not show in any average."""
    runs = [ld.biased(OPEN, -0.5, rtol=5e-3, seed=seed, **WANTED) for seed in (1, 2, 3, 4)]
    truth = ld.exact(OPEN, -0.5, **WANTED)
    assert all(found.reliable for found in runs)
    for name in (name for name in truth.data_vars if f"{name}_err" in runs[0]):
        error = np.sqrt(sum(found[f"{name}_err"] ** 2 for found in runs)) / 4
        assert (abs(sum(found[name] for found in runs) / 4 - truth[name]) <= 4 * error).all(), name


@SLOW
def test_a_chain_and_rules_that_make_one_move_with_different_a():
    two_ways = [
        ld.Rule("0", "1", 1.0, a=1),
        ld.Rule("0", "1", 0.5, a=-2),
        ld.Rule("1", "0", 1.0, a=0),
    ]
    for model in (
        known.random_chain(np.random.default_rng(0), 5),
        ld.Lattice(3, two_ways, initial="000"),
    ):
        assert_agrees(ld.biased(model, -0.4, rtol=5e-3, seed=1), ld.exact(model, -0.4))


@pytest.mark.slow
def test_a_symmetry_of_the_first_start_is_not_forced_on_the_others():
    found = ld.biased(exclusion("11110000", "10000000", "01000000"), 0.3, rtol=0.02, seed=1)
    assert_agrees(found, ld.exact(exclusion("10000000"), 0.3))


@pytest.mark.slow
def test_averages_follow_the_search_to_a_phase_that_it_finds_late(monkeypatch):
    pilot, tried = guiding.from_start, []

    def stopping_once(sampler, start, ladder):
        tried.append(start)
        if len(tried) == 2:
            raise OutOfTime
        return pilot(sampler, start, ladder)

    monkeypatch.setattr(guiding, "from_start", stopping_once)
    found = ld.biased(exclusion("11100000", "10000000", "01000000"), 0.3, rtol=0.02, seed=1)
    assert len(tried) > 2
    assert_agrees(found, ld.exact(exclusion("10000000"), 0.3))


@pytest.mark.slow
def test_an_average_cannot_take_the_name_of_a_result():
    model = ld.model("contact", L=3)
    results = [
        ld.exact(model, 0.1, t=1, correlations=True, vectors=True),
        ld.combine([ld.biased(model, 0.1 * k, 0.05, seed=k, L=k + 2) for k in (1, 2)]),
    ]
    for name in {name for ds in results for name in ds.variables}:
        with pytest.raises(ld.InputError, match="cannot be named"):
            ld.exact(model, 0.1, averages={name: sum})


def test_exact_ensembles_against_a_long_matrix_exponential():
    # State 0 is left for good, and 3 absorbs at a price: the bulk is on 1 and 2 alone.
    rates = np.array([[0, 2, 0, 0], [0, 0, 1, 0.2], [0, 3, 0, 0], [0, 0, 0, 0]])
    b, s = np.array([0, 0, 0, -4.0]), -0.5
    evolve = linalg.expm(20 * (rates * np.exp(-s) - np.diag(rates.sum(axis=1) + s * b)))
    found = ld.exact(ld.Chain(rates, b=b), s, vectors=True)
    end, left = evolve[0] / evolve[0].sum(), evolve.sum(axis=1)
    np.testing.assert_allclose(found.density_end, end, atol=1e-12)
    np.testing.assert_allclose(found.left, left / (left @ end), atol=1e-12)
    np.testing.assert_allclose(found.density, found.left * found.right, atol=1e-12)


def test_steady_state_and_cumulants():
    np.testing.assert_allclose(
        ld.steady_state(ld.model("two_state", c=0.3)).probability, [0.7, 0.3]
    )
    walk = ld.cumulants(ld.model("asep", L=5, N=1, p=0.7, q=0.3), order=4)
    np.testing.assert_allclose(walk.cumulant, [0.4, 1, 0.4, 1])
    circle = 0.05 * np.exp(2j * np.pi * np.arange(32) / 32)
    taylor = np.fft.fft(known.queue_psi(-circle)).real[1:5] / 32 / 0.05 ** np.arange(1, 5)
    np.testing.assert_allclose(
        ld.cumulants(known.queue(capacity=40)).cumulant, taylor * [1, 2, 6, 24]
    )


def test_the_doob_process_makes_the_bias_typical():
    typical, biased = (
        ld.exact(ld.doob(OPEN, 0.7), [0, 0.2], vectors=True),
        ld.exact(OPEN, [0.7, 0.9], vectors=True),
    )
    np.testing.assert_allclose(typical.psi, biased.psi - biased.psi[0], atol=1e-11)
    np.testing.assert_allclose(typical.bulk, biased.bulk, atol=1e-9)


@SLOW
def test_the_current_obeys_the_gallavotti_cohen_symmetry():
    model, affinity = ld.model("asep", L=12, N=5, p=0.7, q=0.3), np.log(0.7 / 0.3)
    found = ld.biased(model, [-0.3, affinity + 0.3], rtol=3e-3, seed=1)
    assert abs(found.psi.diff("s")) < 4 * np.hypot(*found.psi_err.values)
    assert abs(found.observable.sum()) < 4 * np.hypot(*found.observable_err.values)


@pytest.mark.parametrize("call", [ld.exact, lambda model, s: ld.biased(model, s, 5e-3, seed=1)])
@pytest.mark.slow
def test_the_rate_function_of_a_walk_on_a_ring(call):
    p, q, s = 0.7, 0.3, [-1.0, -0.3, 1.5]
    result = call(ld.model("asep", L=5, N=1, p=p, q=q), s)
    found = ld.rate_function(result)
    root = np.sqrt((j := found.observable) ** 2 + 4 * p * q)
    closed = p + q - root + j * np.log((j + root) / (2 * p))
    assert (abs(found.rate - closed) <= 4 * found.get("rate_err", 1e-12)).all()
    assert found.convex.all()
    assert not found.coexistence.any()
    np.testing.assert_allclose(ld.inverse_rate_function(found).psi, result.psi, atol=1e-12)


def test_a_jump_is_marked_and_a_wrong_point_is_reported():
    result = ld.exact(ld.model("contact", L=10, h=0.01), [-0.2, -0.15, -0.1, 0.1, 0.15], L=[8, 10])
    marked = ld.rate_function(result).coexistence.sel(L=10).sortby("s")
    assert marked.values.tolist() == [False, False, True, True, False]
    result["psi"] = result.psi + 0.1 * (result.s == -0.15)
    with pytest.warns(ld.ReliabilityWarning, match="not convex"):
        assert not ld.rate_function(result).convex.sel(s=-0.15).any()


@pytest.mark.slow
def test_the_transition_is_where_a_fine_grid_puts_it():
    model, s = ld.model("contact", L=6), np.linspace(0.04, 0.055, 61)
    chi = ld.exact(model, s).susceptibility
    found = ld.transition(model, (0, 0.2), L=[6, 8])
    assert found.s_peak[0] == pytest.approx(float(chi.idxmax()), abs=2.5e-4)
    assert found.peak[0] == pytest.approx(float(chi.max()), rel=1e-4)
    assert found.peak[1] > found.peak[0]


def test_a_transition_is_not_refined_into_rounding_noise():
    model = ld.model("contact", L=4)
    usual, found = (ld.transition(model, (0, 0.4), points=points) for points in (16, 200))
    assert found.resolved and abs(found.s_peak - usual.s_peak) < usual.s_peak_err
    with pytest.warns(ld.ReliabilityWarning, match="beyond the range.*its end, s=0.2$"):
        assert ld.transition(model, (0.2, 0.4), points=200).peak < found.peak
    with pytest.warns(ld.ReliabilityWarning, match="not resolved"):
        kink = ld.transition(ld.Chain([[0, 1], [0, 0]], b=[0, 3]), (0, 1), points=200)
    assert kink.s_peak == pytest.approx(1 / 3, abs=1e-12)


@pytest.mark.filterwarnings("ignore:the peak near")
@SLOW
def test_cloning_brackets_the_same_transition():
    model = ld.model("contact", L=6)
    cloned = ld.transition(model, (0, 0.12), method="biased", points=7, max_seconds=5, seed=1)
    off = abs(cloned.s_peak - ld.transition(model, (0, 0.12)).s_peak)
    assert off < (4 if cloned.resolved else 1) * cloned.s_peak_err
    assert cloned.s_peak_err <= 0.045


@pytest.mark.slow
def test_a_trajectory_makes_allowed_moves_at_the_biased_activity():
    model, s, T = ld.model("east", L=8), 0.1, 4e4
    history, truth = ld.trajectory(model, s, T, seed=1), ld.exact(model, s)
    state = history.state.values
    step, site = np.nonzero(np.diff(state, axis=0))
    assert step.tolist() == list(range(int(history.jumps)))
    assert state[step, site - 1].all()
    assert abs(history.jumps / T - truth.observable) < 4 * np.sqrt(truth.susceptibility / T)
    sampled = ld.trajectory(model, s, T, seed=1, t=[5, 500])
    assert (sampled.state.values == history.state.sel(t=[5, 500], method="ffill").values).all()


@SLOW
def test_a_trajectory_of_a_process_spends_its_time_as_the_bulk_does():
    history = ld.trajectory(known.queue(), 0.5, 2e4, seed=1, t=np.arange(0, 2e4, 5))
    lengths = history.state.values.ravel()
    assert abs(lengths.mean() - 2 * np.exp(-0.5) / 1.5**2) < 4 * stats.sem(lengths)


@pytest.mark.slow
def test_plots_show_what_they_are_given():
    from matplotlib.figure import Figure

    def drawn(ds, name, **options):
        return getattr(ds.ld.plot, name)(ax=Figure().add_subplot(), **options)

    truth = ld.exact(OPEN, [-0.5, 0, 0.5], correlations=True)
    for name in ("psi", "observable", "susceptibility"):
        assert drawn(truth, name).lines[0].get_ydata().tolist() == truth[name].values.tolist()
    assert len(drawn(truth.sel(s=0.5), "density", exact=truth.sel(s=0.5)).containers) == 2
    assert drawn(truth.sel(s=0.5), "correlation").images[0].get_array().shape == (6, 6)
    assert len(drawn(ld.rate_function(truth), "rate_function").lines[0].get_xdata()) == 3
    assert drawn(ld.trajectory(OPEN, 0.5, 20, seed=1), "trajectory").get_xlim() == (0, 20)
    assert (
        drawn(ld.transition(ld.model("contact", L=6), (0, 0.2)), "transition").get_yscale() == "log"
    )
    with pytest.raises(ValueError, match=r"sel\(s="):
        drawn(truth, "density")


@pytest.mark.slow
def test_averages_on_a_torus_have_its_symmetry():
    model = ld.model("east", L=3, dim=2)
    found = ld.biased(model, -0.3, 0.02, seed=1, correlations=True)
    assert_agrees(found, ld.exact(model, -0.3, correlations=True))
    assert np.ptp(found.density.values) == 0
    assert found.correlation[0, 1] == found.correlation[5, 3] != found.correlation[0, 3]
