"""The exact solver on stiff and non-reversible chains, on both sides of each change of method."""

import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import ldtools as ld
from ldtools.core.spectral import elimination, gap

SEEDS = st.integers(0, 2**32)


def tilted_matrix(model, s):
    _, net = model.explore(model.starts[0])
    return net.matrix(net.rate * np.exp(-s * net.a)).toarray() + np.diag(net.diagonal(s))


def in_high_precision(rates, b, s):
    """ψ, the gap, the bulk distribution and the observable, with a=1."""
    with mpmath.workdps(120):
        n, jumps = len(b), mpmath.matrix(rates.tolist()) * mpmath.exp(-mpmath.mpf(s))
        diagonal = [-mpmath.fsum(row) - mpmath.mpf(s) * x for row, x in zip(rates, b, strict=True)]
        values, left, right = mpmath.eig(jumps + mpmath.diag(diagonal), left=True)
        *_, second, top = sorted(range(n), key=lambda k: values[k].real)
        bulk = [left[top, i] * right[i, top] for i in range(n)]
        flux = (left[top, :] * (jumps + mpmath.diag(b.tolist())) * right[:, top])[0]
        found = values[top], values[top] - values[second], flux / sum(bulk)
        return *(float(x.real) for x in found), [float((x / sum(bulk)).real) for x in bulk]


@pytest.mark.slow
@given(SEEDS, st.integers(3, 7), st.sampled_from([0.0, 0.0, 1e-14, -1e-7, 0.3]))
@settings(max_examples=40)
def test_small_stiff_chains_against_high_precision(seed, n, s):
    rng = np.random.default_rng(seed)
    present = (rng.random((n, n)) < 0.3) | np.roll(np.eye(n, dtype=bool), 1, 1)
    side = np.arange(n) < n // 2
    slow = np.where(side[:, None] != side, 10.0 ** -rng.uniform(0, 20), 1)
    rates = present * slow * 10.0 ** rng.uniform(-3, 2, (n, n)) * (1 - np.eye(n))
    psi, true_gap, observable, bulk = in_high_precision(rates, b := rng.random(n), s)
    found = ld.exact(ld.Chain(rates, b=b), s, vectors=True)
    assert found.psi == pytest.approx(psi, rel=1e-9, abs=1e-13 * rates.max())
    assert found.gap == pytest.approx(true_gap, rel=1e-6, abs=0)
    assert found.observable == pytest.approx(observable, rel=1e-6, abs=0)
    np.testing.assert_allclose(found.bulk, bulk, rtol=1e-6)


def with_known_steady_state(rng, n, shortcuts, link):
    """Two wells, each with a circulating flux and random bonds, joined by one weak bond."""
    half, p = n // 2, 10.0 ** rng.uniform(-2, 0, n)
    i = np.arange(n)
    following = np.where(i < half, (i + 1) % half, half + (i - half + 1) % (n - half))
    one, other = rng.integers(half, size=(2, shortcuts)) + half * rng.integers(2, size=shortcuts)
    bond = rng.random(shortcuts) * (one != other)
    ends = (
        np.concatenate([i, one, other, [0, half]]),
        np.concatenate([following, other, one, [half, 0]]),
    )
    flux = sparse.coo_array((np.concatenate([np.ones(n), bond, bond, [link, link]]), ends))
    p /= p.sum()
    return ld.Chain(sparse.diags_array(1 / p) @ flux.tocsr()), p, flux.sum()


@given(SEEDS, st.sampled_from([1e-3, 1e-9, 1e-25]))
@settings(max_examples=3)
@pytest.mark.parametrize(("n", "shortcuts"), [(400, 0), (402, 0), (402, 800), (900, 2700)])
def test_larger_stiff_chains_against_their_known_steady_state(n, shortcuts, seed, link):
    model, p, activity = with_known_steady_state(np.random.default_rng(seed), n, shortcuts, link)
    found = ld.exact(model, 0.0, vectors=True)
    np.testing.assert_allclose(found.bulk, p, rtol=1e-6)
    assert found.observable == pytest.approx(activity, rel=1e-7)
    if link < 1e-8:  # two states, for so slow a mode
        share = p[: n // 2].sum()
        assert found.gap == pytest.approx(link / share / (1 - share), rel=1e-5, abs=0)


def test_where_elimination_cannot_be_afforded_every_call_warns(monkeypatch):
    monkeypatch.setattr(elimination, "_MOST_OPERATIONS", 0)
    model, p, _ = with_known_steady_state(np.random.default_rng(0), 20, 10, 1e-16)
    for call in (ld.steady_state, ld.cumulants, lambda model: ld.doob(model, 0.0)):
        with pytest.warns(ld.ReliabilityWarning, match="gap.*is so small"):
            call(model)
    model, p, _ = with_known_steady_state(np.random.default_rng(0), 20, 10, 1e-2)
    np.testing.assert_allclose(ld.steady_state(model).probability, p, rtol=1e-6)


def test_a_double_well():
    up, down = np.array([0.02] + [0.01] * 7 + [1.0] * 8), np.array([1.0] * 8 + [0.01] * 8)
    p = np.cumprod(np.r_[1, up / down])
    model = ld.Chain(np.diag(up, 1) + np.diag(down, -1), a=0, b=np.arange(17) > 8)
    np.testing.assert_allclose(ld.steady_state(model).probability, p := p / p.sum(), rtol=1e-12)
    # The variance of the time spent on one side, from the flux that crosses each bond.
    crossing = np.cumsum(p * ((np.arange(17) > 8) - p[9:].sum()))[:-1]
    variance = 2 * np.sum(crossing**2 / (p[:-1] * up))
    np.testing.assert_allclose(ld.cumulants(model, 2).cumulant, [p[9:].sum(), variance], rtol=1e-9)
    assert ld.exact(model, 0.0).susceptibility == pytest.approx(variance, rel=1e-9)


def test_the_doob_process_of_a_slow_link():
    rates = np.array([[0, 1, 0, 0], [1, 0, 1e-16, 0], [0, 3e-16, 0, 2], [0, 0, 2, 0]])
    *_, bulk = in_high_precision(rates, np.zeros(4), s := -1e-16)
    np.testing.assert_allclose(ld.steady_state(ld.doob(ld.Chain(rates), s)).probability, bulk, 1e-9)


def test_modes_between_translations_do_not_spoil_a_ring():
    found = ld.exact(ld.model("east", L=10), 2.0)
    assert found.gap < 1e-12
    np.testing.assert_allclose(found.density, found.density.mean(), rtol=1e-12)
    around = ld.exact(ld.model("east", L=10), [1.999, 2.001])
    assert found.susceptibility == pytest.approx(-500 * around.observable.diff("s").item(), 1e-5)


@given(SEEDS, st.sampled_from([-0.3, 0.0, 0.4]))
@settings(max_examples=3)
@pytest.mark.parametrize(("n", "reach"), [(400, 3), (401, 3), (600, 12), (700, 700)])
@pytest.mark.slow
def test_the_gap_of_a_driven_ring_against_all_eigenvalues(n, reach, seed, s):
    rng, rates = np.random.default_rng(seed), np.zeros((n, n))
    for step in [1, -1, *rng.integers(2, reach + 1, 3)]:
        rates[np.arange(n), (np.arange(n) + step) % n] += rng.uniform(0.9, 1.1, n)
    model = ld.Chain(rates)
    *_, second, top = np.sort(linalg.eigvals(tilted_matrix(model, s)).real)
    assert ld.exact(model, s).gap == pytest.approx(top - second, rel=1e-4)


@pytest.mark.parametrize("dense_at_need", [0, gap.DENSE_AT_NEED])
@pytest.mark.parametrize(
    ("L", "N", "s", "right"), [(16, 3, 0, 0.0951), (16, 3, -0.2, 0.1553), (14, 4, 0, 0.1292)]
)
def test_the_slowest_mode_of_a_current_travels(L, N, s, right, dense_at_need, monkeypatch):
    monkeypatch.setattr(gap, "DENSE_AT_NEED", dense_at_need)
    assert ld.exact(ld.model("asep", L=L, N=N), s).gap == pytest.approx(right, abs=5e-5)


@pytest.mark.slow
@given(SEEDS, st.floats(-1, 1))
@settings(max_examples=10)
def test_the_generating_function_at_any_time(seed, s):
    rng, times = np.random.default_rng(seed), np.array([0.01, 3.0, 1e3, 1e6, 1e30])
    rates = rng.exponential(1, (5, 5)) * (rng.random((5, 5)) < 0.5) + np.eye(5, k=1)
    model = ld.Chain(rates, b=rng.normal(size=5))
    with mpmath.workdps(60), warnings.catch_warnings(action="ignore"):
        matrix = mpmath.matrix(tilted_matrix(model, s).tolist())
        right = [float(mpmath.log(sum(mpmath.expm(t * matrix)[0, :])) / t) for t in times.tolist()]
        np.testing.assert_allclose(ld.exact(model, s, t=times).psi_finite, right, atol=1e-11)
