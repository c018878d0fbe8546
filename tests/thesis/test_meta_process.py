import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld

OCCUPATION = ld.model("two_state", c=0.3, observable="occupation")
THREE = ld.Chain([[0, 0.8, 0.3], [0.5, 0, 0.6], [1.0, 0.2, 0]], a=0.3, b=[1.5, -1.0, 0.0])


def test_the_bias_is_not_the_thesis_s_systematic_error():
    found = ld.meta_process(OCCUPATION, [0.05, 0.5], 1000)
    assert 1000 * found.bias.values == pytest.approx([-0.000299, -0.016975], abs=5e-7)
    assert found.epsilon_sys.values == pytest.approx([0.014479, 0.098053], abs=5e-7)
    assert found.kappa.values == pytest.approx([0.001022, 0.071361], abs=5e-7)
    assert found.kappa_limit.values == pytest.approx([0.001022, 0.071320], abs=5e-7)


@pytest.mark.parametrize("model, s", [(OCCUPATION, -0.7), (ld.model("two_state", c=0.2), 0.4)])
def test_the_chain_tends_to_the_closed_forms(model, s):
    found = ld.meta_process(model, s, [500, 1000], h_scaled=[-1, 0, 2])
    scaled = {"kappa": 1, "bias": found.N_c, "estimator": 1, "G": 1 / found.N_c}
    for name, factor in (scaled | {"rate": 1 / found.N_c}).items():
        small, large = (found[name] * factor).transpose("N_c", ...).values
        limit = found[f"{name}_limit"].sel(N_c=1000).values
        assert 2 * large - small == pytest.approx(limit, rel=2e-4, abs=1e-7), name


def by_hand(rates, excess, N_c):
    """The generator, written event by event from the thesis's steps."""
    M = len(excess)
    states = [n for n in itertools.product(range(N_c + 1), repeat=M) if sum(n) == N_c]
    generator = np.zeros((len(states),) * 2)
    for (row, n), i, j in itertools.product(enumerate(states), range(M), range(M)):
        if i != j and n[i]:
            alpha = excess - np.dot(n, excess) / N_c
            rate = n[i] * rates[i, j] + n[j] * max(alpha[j], 0) * n[i] / (N_c + 1)
            rate += n[i] * max(-alpha[i], 0) * n[j] / (N_c - 1)
            after = tuple(n[k] - (k == i) + (k == j) for k in range(M))
            generator[row, states.index(after)] += rate
            generator[row, row] -= rate
    return states, generator


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(2, 5), st.integers(2, 4), st.floats(-1, 1), st.integers(0, 99))
def test_any_small_chain_matches_the_generator_written_by_hand(M, N_c, s, seed):
    rng = np.random.default_rng(seed)
    rates, b = rng.uniform(0.1, 1, (M, M)) * (1 - np.eye(M)), rng.normal(size=M)
    found = ld.meta_process(ld.Chain(rates, b=b), s, N_c, h=1.5)
    excess = rates.sum(axis=1) * np.expm1(-found.s.item()) - found.s.item() * b
    states, generator = by_hand(rates * np.exp(-found.s.item()), excess, N_c)
    law = np.zeros(len(states))
    law[[states.index(tuple(n)) for n in found.counts.values]] = found.probability
    mean = np.array(states) @ excess / N_c
    assert law @ generator == pytest.approx(0, abs=1e-10)
    assert found.psi.item() == pytest.approx(law @ mean, abs=1e-10)
    top = np.linalg.eigvals(generator + 1.5 * np.diag(mean)).real.max()
    assert found.G.item() == pytest.approx(top, abs=1e-9)
    assert (found.marginal @ found.n).values == pytest.approx(law @ np.array(states))


@pytest.mark.slow
def test_discrete_simulations_agree_in_mean_and_variance():
    N_c, R, exact = 4, 1500, ld.meta_process(THREE, 0.6, 4)
    runs = ld.simulate(THREE, 0.6, N_c, 210, R, scheme="discrete", dt=0.02, t=[10, 210], seed=1)
    psi = (runs.t * runs.psi).diff("t").values.ravel() / 200
    error = psi.std() / np.sqrt(R)
    assert abs(exact.bias) > 30 * error
    assert abs(psi.mean() - exact.psi) < 4.5 * error
    assert N_c * 200 * psi.var() == pytest.approx(exact.kappa.item(), rel=4.5 * np.sqrt(2 / R))


def test_the_error_of_a_finite_step():
    small = ld.meta_process(THREE, 0.6, 2, dt=[0.01, 0.02]).step_error.values
    assert small[1] / small[0] == pytest.approx(4, rel=1e-3)
    exact = ld.meta_process(THREE, 0.6, 2, dt=1)
    runs = ld.simulate(THREE, 0.6, 5000, 60, 20, scheme="discrete", dt=1, t=[10, 60], seed=1)
    psi = (runs.t * runs.psi).diff("t").values.ravel() / 50
    error = psi.std(ddof=1) / np.sqrt(20)
    assert abs(exact.step_error) > 30 * error
    assert abs(psi.mean() - exact.psi_exact - exact.step_error) < 5 * error


def test_an_absorbing_state_catches_a_finite_population():
    found = ld.meta_process(ld.Chain([[0, 0.2], [0, 0]], a=0, b=[0, 1]), 1.0, 10)
    assert (found.psi.item(), found.psi_exact.item()) == pytest.approx((-1, -0.2))


def test_what_has_no_answer_is_refused():
    with pytest.raises(ld.InputError, match="N_c may be at most 3 for this model"):
        ld.meta_process(ld.model("contact", L=6), 0.1, 10**9)
    with pytest.raises(ld.InputError, match="no single stationary law"):
        ld.meta_process(ld.Chain([[0, 1, 1], [0, 0, 0], [0, 0, 0]], b=[0, 1, 1]), 0.1, 3)
