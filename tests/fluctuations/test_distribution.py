"""The law of O at a finite time, against closed forms and convolutions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special, stats

import ldtools as ld

SPINS = [ld.Rule("0", "1", 0.3), ld.Rule("1", "0", 0.7)]
FLIPS = {10: -13.098199, 35: -2.850056, 80: -18.665588, 150: -85.847413}  # of 50 spins, by t=2


def ring(n, kind=ld.Chain, right=2.0, left=1.0):
    step = np.roll(np.eye(n), 1, axis=1)
    return kind(right * step + left * step.T, a=step - step.T)


def agrees(found, truth, errors=1):
    return bool(
        found.reliable.all() and (abs(found.log_p - truth) <= errors * found.log_p_err).all()
    )


@pytest.mark.parametrize("n", [3, 40, 41])
def test_a_walker_follows_skellam(n):
    x = np.array([-50, 10, 200])
    found = ld.distribution(ring(n), 10, x)
    assert agrees(found, stats.skellam.logpmf(x, 20, 10)) and found.atom.all()
    assert found.log_p_err.max() < 1e-6


@pytest.mark.parametrize("n", [3, 41])
def test_steps_are_binomial_and_skip_odd_values(n):
    model = ring(n, ld.DiscreteChain, 0.7, 0.3)
    found = ld.distribution(model, 300, x := np.array([-300, -298, 0, 120, 300]))
    assert agrees(found, stats.binom.logpmf((x + 300) // 2, 300, 0.7))
    never = ld.distribution(model, 300, [1, 0.5, 302])
    assert never.reliable.all() and (never.log_p == -np.inf).all()


def test_a_time_spent_has_an_atom_and_a_density():
    c, d, t, x = 0.8, 1.7, 3.0, np.array([0.05, 1.0, 2.9])
    model = ld.model("two_state", c=c, d=d, observable="occupation")
    found, z = ld.distribution(model, t, x), 2 * np.sqrt(c * d * x * (t - x))
    density = c * special.i0(z) + np.sqrt(c * d * (t - x) / x) * special.i1(z)
    assert agrees(found, np.log(density) - c * (t - x) - d * x) and not found.atom.any()
    assert found.log_p_err.max() < 1e-5
    ends = ld.distribution(model, t, [0, -0.1, 3.1])
    assert ends.atom[0] and ends.log_p.values == pytest.approx([-c * t, -np.inf, -np.inf])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 10**6))
def test_the_law_gives_back_the_generating_function(seed):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.1, 1, (3, 3)) * (rng.random((3, 3)) < 0.6)
    model, x = ld.Chain(rates, a=rng.integers(-1, 3, (3, 3)) / 2), np.arange(-16, 33) / 2
    p = np.exp(ld.distribution(model, 0.7, x).log_p)
    assert p.sum() == pytest.approx(1, abs=1e-7)
    assert np.log(p @ np.exp(-0.1 * p.total)) / 0.7 == pytest.approx(
        float(ld.exact(model, 0.1, t=0.7).psi_finite), abs=1e-7
    )


def test_irregular_atoms_are_declined():
    model = ld.Chain([[0, 1], [1, 0]], a=[[0, 1], [math.pi, 0]])
    with pytest.warns(ld.ReliabilityWarning, match="isolated values"):
        assert ld.distribution(model, 1, 2.0).log_p.isnull()


@pytest.mark.slow
def test_fifty_spins_by_cloning():
    model = ld.Lattice(50, SPINS, initial="0" * 50)
    found = ld.distribution(model, 2, list(FLIPS), atol=0.03, seed=1)
    assert agrees(found, list(FLIPS.values()), 4) and found.log_p_err.max() <= 0.03
    assert (found.solver == "cloning").all() and found.atom.all()


@pytest.mark.slow
def test_a_density_by_cloning():
    def drift(x, p, out):
        out[0] = -x[0]

    model = ld.Diffusion(drift, 1.0, initial=[0.0], b=lambda x, p: x[0])
    found = ld.distribution(model, 2, x := np.array([0.5, 2.5]), atol=0.03, seed=1)
    variance = 2 - 2 * (1 - math.exp(-2)) + (1 - math.exp(-4)) / 2
    assert agrees(found, stats.norm.logpdf(x, scale=variance**0.5), 4) and not found.atom.any()


def test_solve_at_a_finite_time():
    one = ld.exact(ld.Lattice(1, SPINS, initial="0"), -0.5, t=[1, 2]).psi_finite
    for L, precision in ((4, 1e-9), (40, 1e-3)):
        model = ld.Lattice(L, SPINS, initial="0" * L, periodic=False)
        found = ld.solve(model, -0.5, 1e-3, t=[1, 2], seed=1)
        assert found.reliable and (abs(found.psi_finite - L * one) < 4 * found.psi_finite_err).all()
        assert (found.psi_finite_err < precision * found.psi_finite).all()


@pytest.mark.parametrize(("t", "total"), [(1, np.nan), (1, [1, np.inf]), (0, 1), (1, [])])
def test_bad_input_is_named(t, total):
    with pytest.raises(ld.InputError, match="total" if t else "t must"):
        ld.distribution(ring(3), t, total)


def test_the_far_tail_of_a_current_through_one_bond():
    """The saddle point lies at s < −10, where one tilted rate is far larger than ψ."""
    model = ld.model("open_asep", L=6, p=1, q=1, alpha=0.8, beta=0.8, gamma=0.2, delta=0.2)
    network, width = model.explore(model.starts[0])[1], 50
    counted = sparse.kron(sparse.diags(-network.total(network.rate)), sparse.eye(width))
    for gain in (-1, 0, 1):
        jumps = network.rate * (network.a == gain), (network.source, network.target)
        counted += sparse.kron(sparse.csr_array(jumps, (64, 64)), sparse.eye(width, k=gain))
    step = (sparse.eye(64 * width) + counted / 8).T.tocsr()  # uniformised, so no term cancels
    term = np.eye(1, 64 * width, 15)[0] * np.exp(-8 * 5)
    law = term.copy()
    for k in range(1, 400):
        law += (term := step @ term * 8 * 5 / k)
    found = ld.distribution(model, t=5, total=20)
    assert found.reliable
    assert found.log_p == pytest.approx(np.log(law[15 + 20 :: width].sum()), abs=1e-6)
