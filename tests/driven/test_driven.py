"""Rates and observables that are periodic in time."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import ldtools as ld
from tests.drawn import driven

FLIPS = np.array([[0, 1.0], [1, 0]])


def flipping(t):
    return np.array([[0, 1 + 0.8 * np.cos(t)], [0.7, 0]])


def spins(L):
    def model_at(t):
        rules = [ld.Rule("0", "1", flipping(t)[0, 1]), ld.Rule("1", "0", 0.7)]
        return ld.Lattice(L, rules, initial="0" * L)

    return ld.Driven(model_at, 2 * np.pi)


def of_one_spin(s, start, end):
    return driven.evolution(lambda t: driven.generator(flipping(t), 1, 0, s), [start, end])


def walker(forward, backward):
    ring = np.roll(np.eye(3), 1, axis=1)
    return ld.Chain(forward * ring + backward * ring.T, a=ring - ring.T)


def ratchet():
    """Its displacement is that of two Poisson processes, at the mean rates 1 and 1/3."""
    return ld.Driven([(1, walker(3, 0)), (2, walker(0, 0.5))])


def test_the_pump_of_sinitsyn_and_nemenman():
    found = ld.solve(ld.model("pump"), [-0.5, 0.5])
    np.testing.assert_allclose(found.psi, [0.0754037095, 0.0735155035], atol=1e-10)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_random_stages_against_matrix_exponentials(seed):
    case = driven.staged(np.random.default_rng(seed))
    assert ld.solve(case.model, case.s).psi == pytest.approx(case.psi(case.s), abs=1e-10)


@pytest.mark.parametrize("L", [7, 8])  # as a matrix, and by iteration
def test_independent_spins_in_stages(L):
    def model(L):
        rules = [[ld.Rule("0", "1", 2.0)], [ld.Rule("1", "0", 0.7), ld.Rule("0", "1", 0.1, a=0)]]
        return ld.Driven([(0.7, ld.Lattice(L, one, initial="0" * L)) for one in rules])

    one, many = (ld.cumulants(model(n), 3, s=0.3).cumulant for n in (1, L))
    np.testing.assert_allclose(many, L * one, 1e-8)


def test_cumulants_of_a_ratchet():
    np.testing.assert_allclose(ld.cumulants(ratchet(), 4).cumulant, np.array([2, 4, 2, 4]) / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (lambda t: 300.0 * (0.3 < t < 0.302), 0.6),
        (lambda t: 100 * np.exp(-(((t - 0.6) / 1e-3) ** 2)), 0.1 * np.sqrt(np.pi)),
        (lambda t: max(0.0, np.sin(2 * np.pi * t - 1)), 1 / np.pi),
    ],
    ids=["square", "bell", "rectified"],
)
def test_a_short_pulse_is_not_stepped_over(pulse, area):
    found = ld.solve(ld.Driven(lambda t: ld.Chain([[pulse(t % 1)]]), 1), 1)
    assert abs(found.psi - area * np.expm1(-1)) <= found.psi_err < 1e-6


@pytest.mark.slow
def test_densities_and_finite_times_over_the_period():
    model = ld.Driven(lambda t: ld.Chain(flipping(t), names=["down", "up"]), 2 * np.pi)
    found, quarter = ld.exact(model, 0.4, t=[1, 15]), np.pi / 2
    around = np.linalg.matrix_power(of_one_spin(0.4, quarter, quarter + 2 * np.pi), 8)
    here = found.sel(phase=0.25, site="up")
    assert here.density == pytest.approx(around[1, 1] / np.trace(around), abs=1e-8)
    assert here.density_end == pytest.approx(around[0, 1] / around[0].sum(), abs=1e-8)
    truth = [np.log(of_one_spin(0.4, 0, t)[0].sum()) / t for t in (1, 15)]
    np.testing.assert_allclose(found.psi_finite, truth, atol=1e-8)


def test_names_and_the_entropy():
    def level(forward):
        return ld.Chain(forward * FLIPS, a={"up": np.triu(FLIPS), "down": np.tril(FLIPS)})

    found = ld.exact(ld.Driven([(1, level(1)), (1, level(3))]), {"up": 0.5, "down": -0.5})
    assert found.psi == pytest.approx(0, abs=1e-12)
    assert found.observable_up == pytest.approx(1, rel=1e-5)
    entropy = ld.entropy_production(ld.Driven([(1, walker(2, 1)), (1, walker(1, 3))]))
    assert ld.cumulants(entropy, 1).cumulant.item() == pytest.approx(
        (np.log(2) + 2 * np.log(3)) / 2
    )


@pytest.mark.slow
def test_it_reruns_from_a_file_unless_it_is_the_users_function(tmp_path):
    own = ld.Driven(lambda t: walker(1 + (t % 2 < 1), 1), 2)
    for k, model in enumerate([ratchet(), ld.model("pump"), own]):
        ld.save(found := ld.solve(model, 0.3), path := tmp_path / f"{k}.nc")
        given = {"model": own} if model is own else {}
        xr.testing.assert_allclose(ld.rerun(ld.load(path), **given), found)
    with pytest.raises(ld.InputError, match="your own code"):
        ld.rerun(ld.load(path))


def test_cloning_has_the_generating_function_at_any_time():
    runs = ld.simulate(ratchet(), -0.5, 20, 4.5, 400, t=4.5, seed=1)
    Z, truth = np.exp(4.5 * runs.psi), np.exp(6 * np.expm1(0.5) + 1.25 * np.expm1(-0.5))
    assert Z.mean() == pytest.approx(truth, rel=1e-9)  # every state has the same rates
    model = ld.Driven([(0.5, ld.Chain(flipping(0))), (1, ld.Chain(flipping(3), b=[0, 1]))])
    Z = np.exp(4 * ld.simulate(model, 0.5, 50, 4, 1000, t=4, seed=1).psi)
    error = Z.std() / 1000**0.5
    assert (
        abs(Z.mean() - np.exp(4 * ld.exact(model, 0.5, t=4).psi_finite)) < 4 * error < Z.mean() / 50
    )


@pytest.mark.slow
def test_a_guide_that_follows_the_drive():
    found = ld.estimate(spins(30), 0.3, rtol=1e-3, seed=1, max_seconds=600)
    truth = 30 * driven.floquet(of_one_spin(0.3, 0, 2 * np.pi), 2 * np.pi)
    assert found.reliable and abs(found.psi - truth) < 4 * found.psi_err
    assert "no guide" not in found.guided_by.item()


@pytest.mark.slow
def test_averages_and_a_history_on_other_processes():
    model = ld.Driven([(0.5, ld.Chain(flipping(0))), (1, ld.Chain(flipping(3), b=[0, 1]))])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = ld.biased(model, 0.5, rtol=3e-3, seed=1, executor=pool, max_seconds=600)
    truth = ld.exact(model, 0.5)
    assert found.reliable
    for name in ("psi", "observable", "susceptibility", "density", "density_end"):
        assert (abs(found[name] - truth[name]) < 4 * found[f"{name}_err"]).all(), name
    history = ld.trajectory(ratchet(), -0.1, 6, t=[0, 1.5, 6], seed=1)
    assert set(history.state.values.ravel()) <= {0, 1, 2}


@pytest.mark.slow
def test_a_distribution():
    found = ld.distribution(ratchet(), 4.5, [-3, 5, 25], atol=0.02, seed=1, max_seconds=600)
    truth = stats.skellam.logpmf([-3, 5, 25], 6, 1.25)
    assert found.reliable.all() and (abs(found.log_p - truth) < 4 * found.log_p_err).all()


@pytest.mark.slow
def test_a_process_and_a_graph():
    def rates(x, p, out):
        out[0], out[1] = p[0] * (x[0] == 0), 0.7 * x[0]

    def process(t):
        return ld.Process(rates, [[1], [-1]], initial=[0], parameters=[flipping(t)[0, 1]])

    def graph(t):
        rules = [ld.Rule("0", "1", flipping(t)[0, 1]), ld.Rule("1", "0", 0.7)]
        return ld.Graph(np.zeros((1, 1)), rules, initial="0")

    truth = driven.floquet(of_one_spin(0.3, 0, 2 * np.pi), 2 * np.pi)
    for model in (ld.Driven(process, 2 * np.pi), ld.Driven(graph, 2 * np.pi)):
        assert ld.solve(model, 0.3).psi == pytest.approx(truth, abs=1e-9)
        found = ld.estimate(model, 0.3, rtol=2e-3, seed=1, max_seconds=600)
        assert found.reliable and abs(found.psi - truth) < 4 * found.psi_err


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ld.Driven(lambda t: ld.Chain([[1 + t]]), 1), "not periodic"),
        (lambda: ld.Driven(lambda t: ld.Chain(np.ones((2 + (t % 1 > 0.5),) * 2)), 1), "its size"),
        (lambda: ld.Driven([(1, walker(1, 1)), (1, ld.model("contact", L=3))]), "its kind"),
        (lambda: ld.Driven([(0, walker(1, 1))]), "duration"),
        (lambda: ld.Driven([(1, walker(1, 1))], 2), "the stages last 1"),
        (lambda: ld.Driven(lambda t: walker(1, 1)), "needs period"),
        (lambda: ld.Driven([(1, ld.DiscreteChain([[1]]))]), "continuous time"),
        (lambda: ld.doob(ratchet(), 0.1), "do not change"),
        (lambda: ld.exact(ld.Driven([(1, ld.model("contact", L=100))]), 0.1), "more than"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ld.InputError, match=cause):
        build()


def _position(x, p):
    return p[3] * x[0]


def trap(t):
    """O is Gaussian, with the mean −1/4 and the variance 1/4 per unit time."""
    return ld.Diffusion(
        driven.drift, 1.0, initial=[0.0], b=_position, parameters=[np.cos(t), 1, 0, -np.sin(t)]
    )


@pytest.mark.slow
def test_a_shaken_trap():
    model = ld.Driven(trap, 2 * np.pi)
    found, truth = ld.exact(model, 0.4), 0.4 / 4 + 0.4**2 / 8
    assert abs(found.psi - truth) < 2 * found.psi_err < 1e-4
    assert found.susceptibility == pytest.approx(1 / 4, 1e-4)
    found = ld.estimate(model, 0.4, rtol=0.01, seed=1, max_seconds=600)
    assert found.reliable and abs(found.psi - truth) < 4 * found.psi_err


@pytest.mark.slow
def test_a_flashing_ring():
    stages, s = [(0.6, (1.0, 0.0)), (0.9, (-0.2, 1.5))], -0.4
    model = ld.Driven([(time, driven.on_a_ring(*own)) for time, own in stages])
    first, second = (linalg.expm(time * driven.by_harmonics(*own, s)) for time, own in stages)
    found, truth = ld.exact(model, s, t=2.1), driven.floquet(first @ second, 1.5)
    assert abs(found.psi - truth) < 2 * found.psi_err + 1e-10 < 1e-5
    log_Z = np.log((first @ second @ first)[:, 24].sum().real)
    assert found.psi_finite == pytest.approx(log_Z / 2.1, abs=1e-5)
    cloned = ld.biased(model, s, rtol=0.01, seed=1, max_seconds=600)
    assert cloned.reliable
    for name in ("psi", "observable"):
        assert abs(cloned[name] - found[name]) < 4 * cloned[f"{name}_err"]
