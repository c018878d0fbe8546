"""The plain twin of cloning, against the matrix exponential and against the fast kernels."""

import numpy as np
import pytest

import ldtools as ld
from ldtools.cloning import plain
from ldtools.core.guides.family import families_of
from ldtools.core.tilted import Tilted
from tests import known

S, N_C, DT, STEPS, RUNS = -0.6, 2000, 0.25, 8, 40
T = DT * STEPS
RING = ld.model("contact", L=5)


def twin(model, log_g):
    rng = np.random.default_rng(0)
    return np.array([plain.log_growth(model, S, log_g, N_C, DT, STEPS, rng) for _ in range(RUNS)])


def mean_and_error(log_Z, reference):
    ratio = np.exp(log_Z - reference)
    return ratio.mean(), ratio.std(ddof=1) / np.sqrt(len(ratio))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [known.random_chain(np.random.default_rng(1), 5), known.queue(capacity=4)]
)
def test_the_twin_is_unbiased_whatever_the_guide(model):
    truth = T * ld.exact(model, S, t=T).psi_finite.item()
    mean, error = mean_and_error(twin(model, lambda states: 0.2 * np.cos(states[:, 0])), truth)
    assert abs(mean - 1) < 4 * error < 0.01 * abs(truth)


@pytest.mark.slow
def test_the_fast_kernels_agree_with_the_twin():
    blank = next(families_of(RING.kind)[0].refinements(RING))
    guide = blank.with_weights(np.random.default_rng(0).normal(0, 0.05, len(blank.weights)))
    slow = twin(RING, Tilted(RING, S, guide).log_guide)
    mean, error = mean_and_error(slow, slow.mean())
    for kernel in ("lockstep", "rejection_free"):
        fast = ld.simulate(RING, S, N_C, T, 200, t=T, guide=guide, kernel=kernel, seed=1)
        other, other_error = mean_and_error(T * fast.psi.values, slow.mean())
        assert abs(mean - other) < 4 * np.hypot(error, other_error) < 0.01 * slow.mean()


def test_the_ideal_guide_leaves_no_noise():
    found = ld.exact(model := ld.model("two_state", c=0.3), S, vectors=True)
    log_g, clones = np.log(found.left.values), np.zeros((50, 1), int)
    gained = plain.propagate(
        model, S, lambda x: log_g[x[:, 0]], clones, T, np.random.default_rng(0)
    )
    np.testing.assert_allclose(gained, T * found.psi.item())
    assert 0 < clones.mean() < 1
