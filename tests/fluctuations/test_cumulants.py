"""Cumulants with errors: by diagonalisation, by differences, and of several observables."""

import math

import numpy as np
import pytest

import ldtools as ld
from ldtools.solvers.protocol import Target
from ldtools.study.differences import Value, derivatives


def within(found, truth, errors=4):
    return bool((abs(found.cumulant - truth) <= errors * found.cumulant_err).all())


def poisson(**a):
    """Jumps at the rates 2 and 1, with these gains."""
    rules = [
        ld.Rule(*move, rate, {name: gains[k] for name, gains in a.items()})
        for move in ("01", "10")
        for k, rate in enumerate((2, 1))
    ]
    return ld.Lattice(1, rules, initial="0")


@pytest.mark.parametrize("y", [(1, 3), (1e3, -2e3)])
def test_joint_cumulants_of_a_compound_poisson_process(y):
    found = ld.cumulants(poisson(x=(1, -1), y=y), 3)
    i, j = found.order_x, found.order_y * 1.0
    truth = (2 * y[0] ** j + (-1) ** i * y[1] ** j).where(i + j > 0, 0)
    assert within(found, truth, 1) and (found.cumulant_err < 1e-4 * (1 + y[1] ** j) ** 2).all()
    np.testing.assert_allclose(found.cumulant, truth.transpose("order_x", ...), 1e-8, 1e-8)


def test_joint_cumulants_under_a_bias():
    found = ld.cumulants(poisson(x=(1, -1), y=(1, 3)), 2, {"x": 0.5}, rtol=1e-6)
    covariance = found.sel(order_x=1, order_y=1)
    assert (
        within(covariance, 2 * math.exp(-0.5) - 3 * math.exp(0.5))
        and covariance.cumulant_err < 1e-4
    )
    assert found.cumulant.sel(order_x=2, order_y=1).isnull()


@pytest.mark.parametrize("unit", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize("noise", [0.0, 1e-7])
def test_differences_cover_the_truth(unit, noise):
    rng = np.random.default_rng(1)

    def evaluate(steps, target, seconds):
        psi = -np.log1p(np.where(np.multiply(steps, unit) > -1, np.multiply(steps, unit), np.nan))
        return [Value(x + noise * rng.normal(), noise if x == x else np.inf) for x in psi]

    values, errors, reason = derivatives(evaluate, 3, 1.0, Target(1e-2))
    truth = np.array([1, 1, 2]) * unit ** np.arange(1.0, 4)
    assert not reason and (abs(values[1:] - truth) < 4 * errors[1:]).all()
    assert (errors[1:] < 0.011 * truth).all()


def test_differences_do_not_average_over_a_kink():
    def evaluate(steps, target, seconds):
        return [Value(max(-h, 0.0), 1e-6 * abs(h)) for h in steps]

    assert "kink" in derivatives(evaluate, 1, 1.0, Target(1e-3))[2]


@pytest.mark.slow
def test_free_spins_beyond_diagonalisation():
    def spins(L):
        rules = [ld.Rule("0", "1", 0.3), ld.Rule("1", "0", 0.7)]
        return ld.Lattice(L, rules, initial="0" * L, periodic=False)

    found = ld.cumulants(spins(30), 3)
    assert found.reliable and within(found, 30 * ld.cumulants(spins(1), 3).cumulant)
    assert (found.cumulant_err < 1e-3 * found.cumulant).all()


@pytest.mark.slow
def test_open_exclusion_on_50_sites():
    model = ld.model("open_asep", L=50, p=1, q=1, alpha=0.8, beta=0.8, gamma=0.2, delta=0.2)
    found = ld.cumulants(model, 3, max_seconds=1200)
    rounded = np.array([5e-8, 5e-7, 5e-7])
    assert (
        abs(found.cumulant - [0.0117647, 0.008674, 0.000373]) < 3 * found.cumulant_err + rounded
    ).all()
    assert (found.cumulant_err < 1e-3 * found.cumulant).all()


@pytest.mark.slow
def test_a_simulator_is_sampled():
    def step(x, rng):
        return (new := 0.5 * x + rng.normal()), new + 1

    found = ld.cumulants(ld.Simulator(step, initial=0.0), 2, rtol=0.05, seed=1)
    assert found.reliable and within(found, [1, 4]) and (found.cumulant_err < [0.2, 1]).all()
