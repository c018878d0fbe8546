"""Chains in discrete time, against powers and eigenvalues of their tilted matrices."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ldtools as ld
from tests import known

P = np.array([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.25, 0.25, 0.5]])
A, B = np.array([[0.0, 1, -1], [-1, 0.5, 1], [1, -1, 0]]), np.array([0.0, 0.3, -0.2])
CHAIN = ld.DiscreteChain(P, A, B)


def tilted(s):
    return P * np.exp(-s * (A + B[:, None]))


def psi(s):
    return math.log(np.linalg.eigvals(tilted(s)).real.max())


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 4), st.floats(-3, 3))
def test_exact_and_estimate_on_random_chains_of_any_period(seed, n, period, s):
    chain = known.random_discrete_chain(np.random.default_rng(seed), n, period)
    assert chain.model.cycle == period
    assert ld.exact(chain.model, s).psi == pytest.approx(chain.psi(s), abs=1e-10)
    found = ld.estimate(chain.model, s, 1e-6, atol=1e-8, seed=seed, workers=1)
    assert found.reliable
    assert abs(found.psi - chain.psi(s)) < 4 * found.psi_err + 1e-12


@pytest.mark.parametrize("period", [1, 3])
def test_estimate_without_a_guide(period):
    chain = known.random_discrete_chain(np.random.default_rng(1), 4, period)
    found = ld.estimate(chain.model, 0.7, atol=1e-3, rtol=1e-9, guide=False, seed=1)
    assert found.reliable
    assert abs(found.psi - chain.psi(0.7)) < 4 * found.psi_err < 4e-3


def test_growth_at_finite_times_is_that_of_the_powers():
    times, s = [1, 2, 7], 0.6
    Z = np.array([np.linalg.matrix_power(tilted(s), t)[0].sum() for t in times])
    assert ld.exact(CHAIN, s, t=times).psi_finite.values == pytest.approx(np.log(Z) / times)
    runs = ld.simulate(CHAIN, s, 50, 7, t=times, realizations=2000, seed=1)
    growth = np.exp(runs.psi * runs.t) / Z
    error = growth.std("realization") / math.sqrt(2000)
    assert (abs(growth.mean("realization") - 1) < 4 * error + 1e-14).all()
    assert error.max() < 0.01


def test_doob_makes_the_biased_steps_typical():
    values, vectors = np.linalg.eig(tilted(0.8))
    g = vectors[:, values.real.argmax()].real
    driven = ld.doob(CHAIN, 0.8)
    assert isinstance(driven, ld.DiscreteChain)
    expected = ld.DiscreteChain(tilted(0.8) * g / g[:, None] / values.real.max(), A, B)
    for s in (-0.5, 1.0):
        assert ld.exact(driven, s).psi == pytest.approx(ld.exact(expected, s).psi.item())
        assert ld.exact(driven, s).psi == pytest.approx(psi(0.8 + s) - psi(0.8))


def test_cumulants_are_the_derivatives_of_psi():
    h, found = 1e-3, ld.cumulants(CHAIN, order=2).cumulant.values
    assert found[0] == pytest.approx((psi(-h) - psi(h)) / (2 * h), abs=1e-6)
    assert found[1] == pytest.approx((psi(-h) + psi(h)) / h**2, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 2])
def test_biased_averages(period):
    chain = known.random_discrete_chain(np.random.default_rng(2), 3, period)
    found, true = ld.biased(chain.model, 0.5, 1e-2, seed=1), ld.exact(chain.model, 0.5)
    slope = (chain.psi(0.5 - 1e-5) - chain.psi(0.5 + 1e-5)) / 2e-5
    assert true.observable == pytest.approx(slope, abs=1e-8)
    assert found.reliable
    assert abs(found.observable - slope) < 4 * found.observable_err
    assert (abs(found.density - true.density) < 4 * found.density_err).all()


def test_a_history_takes_only_allowed_steps():
    ring = ld.DiscreteChain([[0, 0.5, 0.5], [0, 0, 1], [1, 0, 0]], a=0, b=[0, 1, 0])
    states = ld.trajectory(ring, -0.5, 200, seed=1).state.values.ravel()
    assert {(0, 1), (0, 2), (1, 2), (2, 0)} == set(pairwise(states))


def test_an_absorbing_state_and_a_transient_one():
    chain = ld.DiscreteChain([[0.9, 0.1], [0, 1]], a=0, b=[1, 0])
    found = ld.exact(chain, [-1, 0.05, 1])
    assert found.psi.values == pytest.approx([1 + math.log(0.9), 0, 0], abs=1e-12)


@pytest.mark.slow
def test_labels_are_kept_through_a_file(tmp_path):
    table = pd.DataFrame([[0.9, 0.1], [0.5, 0.5]], ["dry", "wet"], ["dry", "wet"])
    found = ld.estimate(ld.DiscreteChain(table, a=0, b=[0, 1], initial="wet"), 0.3, seed=1)
    ld.save(found, tmp_path / "weather.nc")
    assert ld.rerun(ld.load(tmp_path / "weather.nc")).psi == found.psi


@pytest.mark.parametrize(
    ("matrix", "advice"),
    [
        ([[0.5, 0.4], [0.3, 0.7]], "state 0 sums to 0.9: divide each row"),
        ([[0.5, 0.3], [0.5, 0.7]], "give the transpose"),
        ([[0.333333, 0.666666], [0.666666, 0.333333]], "sums to 0.999999: divide each row"),
        (np.float32([[0.5, 0.4999], [0.3, 0.7]]), "divide each row"),
        (np.float16([[0.5, 0.49], [0.3, 0.7]]), "divide each row"),
        ([[1 + 1e-12, -1e-12], [0.3, 0.7]], r"probabilities\[0, 1\] must be at least 0"),
        ([[0.5, 0.5], [0, 0]], "state 1 sums to 0: give a state that is never left"),
    ],
)
def test_rows_must_sum_to_one(matrix, advice):
    with pytest.raises(ld.InputError, match=advice):
        ld.DiscreteChain(matrix)


def stochastic(dtype):
    matrix = (np.random.default_rng(0).random((30, 30)) * (1 - np.eye(30))).astype(dtype)
    return matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "matrix",
    [
        stochastic(np.float32),
        stochastic(np.float32).tolist(),
        sparse.csr_array(stochastic(np.float32)),
        stochastic(np.float16),
        *(p + np.diag(1 - p.sum(axis=1)) for p in map(stochastic, (np.float32, float))),
    ],
)
def test_probabilities_may_be_rounded(matrix):
    model = ld.DiscreteChain(matrix, a=0, b=np.arange(30) / 30)
    found = ld.exact(model, [0, 1])
    assert abs(found.psi[0]) < 1e-14
    exact = ld.exact(ld.DiscreteChain(stochastic(float), a=0, b=np.arange(30) / 30), 1)
    assert found.psi[1] == pytest.approx(exact.psi.item(), rel=1e-3)
    assert ld.rerun(found, model=model).equals(ld.rerun(found))


def test_what_has_no_meaning_in_discrete_time_is_refused():
    with pytest.raises(ld.InputError, match="whole"):
        ld.simulate(CHAIN, 0.1, 10, 2.5)
    with pytest.raises(ld.InputError, match="DiscreteChain"):
        ld.simulate(CHAIN, 0.1, 10, 5, scheme="continuous")
    with pytest.raises(ld.InputError, match="DiscreteChain"):
        ld.simulate(CHAIN, 0.1, 10, 5, dt=0.5)
    with pytest.raises(ld.InputError, match="DiscreteChain"):
        ld.dmrg(CHAIN, 0.1)
