"""Learning a guide: sample with it, fit it to the samples, and repeat."""

import math

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.guide import Guide, Window
from ldtools.methods.guides.fit import climb, fit
from ldtools.methods.guides.ladder import carried_over
from ldtools.policy.bench import FEWEST_CLONES, Bench
from ldtools.runs.rounds import SEGMENTS

_SAMPLES_PER_WEIGHT, _FEWEST_SAMPLES, _MOST_CODES = 6, 512, 2**23
_POPULATIONS = 4
_MARGIN = 2.0  # in the log of a population's growth


def train(
    bench: Bench, guide: Guide | None, windows: tuple[Window, ...], states: Array
) -> tuple[Guide, Array]:
    """The guide on these windows, and states that are typical under it."""
    climbs, passes, leeway = (8, 14, 0.3) if guide is None else (0, 6, 0.1)
    guide = carried_over(guide, bench.model, windows)
    n, previous = _n_samples(bench, len(guide.weights)), math.inf
    safe: tuple[Guide, Array, float] | None = None  # the last guide that kept to its phase
    for _ in range(passes):
        samples, psi, doubt = _sample(bench, guide, states, n)
        if safe and psi + doubt < safe[2]:
            # This guide has led the population down into another phase: go back half way.
            guide = guide.with_weights((guide.weights + safe[0].weights) / 2)
            continue
        states, typical = samples[:, -1], np.concatenate(samples)
        safe = guide, states, max(psi - doubt, safe[2] if safe else -math.inf)
        if climbs:
            higher = climb(bench.model, bench.s, guide, typical)
            climbs = climbs - 1 if np.abs(higher.weights - guide.weights).max() > 0.03 else 0
            guide = higher
            continue
        around = bench.surroundings(typical[::3])
        bench.check_time()
        fitted, variance = fit(bench.model, bench.s, guide, typical, around, leeway)
        moved = np.abs(fitted.weights - guide.weights).max()
        if moved < 1e-9 or (0.6 * previous < variance < 2 * previous and moved < 0.15):
            return fitted, states
        guide, previous = fitted, variance
    assert safe
    return safe[:2]


def training_work(bench: Bench, n_weights: int) -> float:
    """Roughly, in the units of `Run.work`."""
    each = 2 * bench.system.places + min(n_weights, 1200) ** 2 / 1000
    return 4 * _n_samples(bench, n_weights) * each


def _n_samples(bench: Bench, n_weights: int) -> int:
    wanted = max(_FEWEST_SAMPLES, _SAMPLES_PER_WEIGHT * n_weights)
    return min(wanted, max(_FEWEST_SAMPLES, _MOST_CODES // bench.system.places))


def _sample(bench: Bench, guide: Guide, states: Array, n: int) -> tuple[Array, float, float]:
    """States from the populations that grew about as fast as the best, its rate, and a margin."""
    starts = states[np.linspace(0, len(states) - 1, _POPULATIONS).astype(int)]
    N_c = max(FEWEST_CLONES, math.ceil(n / (_POPULATIONS * SEGMENTS)))
    T = SEGMENTS * bench.pace(guide, states)
    plan = bench.plan(guide, starts, N_c, T, burn_in=T, samples=math.ceil(n / _POPULATIONS))
    runs = bench.run(plan)
    log_Z = runs["growth"].sum(axis=1)
    return runs["states"][log_Z > log_Z.max() - 2 * _MARGIN], log_Z.max() / T, _MARGIN / T
