import numpy as np
import pytest
from scipy import stats

from ldtools.dynamics.compiled.jit import kernel
from ldtools.dynamics.compiled.random import poisson, stream, waiting_time


@kernel
def draw(random, mean, waits, counts):
    for k in range(len(waits)):
        waits[k] = waiting_time(random, 1 / mean)
    for k in range(len(counts)):
        counts[k] = poisson(random, mean)


def test_waiting_times_are_exponential_far_into_the_tail():
    draw(stream(1), 0.5, waits := np.empty(10**7), np.empty(0))
    edges = np.append(np.linspace(0, 6, 400), np.inf)
    expected = len(waits) * np.diff(stats.expon(scale=0.5).cdf(edges))
    assert stats.chisquare(np.histogram(waits, edges)[0], expected).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.3, 7.5, 4000.0])
def test_counts_are_poisson(mean):
    draw(stream(mean), mean, np.empty(0), counts := np.empty(10**6))
    law = stats.poisson(mean)
    edges = np.r_[-1, np.unique(law.ppf(np.linspace(1e-4, 1 - 1e-4, 50))) + 0.5, np.inf]
    expected = len(counts) * np.diff(law.cdf(edges))
    assert stats.chisquare(np.histogram(counts, edges)[0], expected).pvalue > 1e-3
