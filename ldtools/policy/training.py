"""Learning a guide: sample with it, fit it to the samples, and repeat."""

import math

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.guide import Guide, Window
from ldtools.methods.guides.fit import fit
from ldtools.methods.guides.ladder import carried_over
from ldtools.policy.bench import FEWEST_CLONES, Bench
from ldtools.runs.rounds import SEGMENTS

_SAMPLES_PER_WEIGHT, _FEWEST_SAMPLES, _MOST_CODES = 6, 512, 2**23
_POPULATIONS = 4


def train(
    bench: Bench, guide: Guide | None, windows: tuple[Window, ...], states: Array
) -> tuple[Guide, Array]:
    """The guide on these windows, and states that are typical under it."""
    passes, leeway = (12, 1.0) if guide is None or not windows else (6, 0.1)
    guide = carried_over(guide, bench.model, windows)
    n, previous = _n_samples(bench, len(guide.weights)), math.inf
    for _ in range(passes):
        samples = _sample(bench, guide, states, n)
        states, typical = samples[:, -1], np.concatenate(samples)
        around = bench.surroundings(typical[::3])
        bench.check_time()
        fitted, variance = fit(bench.model, bench.s, guide, typical, around, leeway)
        moved = np.abs(fitted.weights - guide.weights).max()
        if moved < 1e-9 or (0.6 * previous < variance < 2 * previous and moved < 0.15):
            return fitted, states
        guide, previous = fitted, variance
    return guide, states


def training_work(bench: Bench, n_weights: int) -> float:
    """Roughly, in the units of `Run.work`."""
    each = 2 * bench.system.places + min(n_weights, 1200) ** 2 / 1000
    return 4 * _n_samples(bench, n_weights) * each


def _n_samples(bench: Bench, n_weights: int) -> int:
    wanted = max(_FEWEST_SAMPLES, _SAMPLES_PER_WEIGHT * n_weights)
    return min(wanted, max(_FEWEST_SAMPLES, _MOST_CODES // bench.system.places))


def _sample(bench: Bench, guide: Guide, states: Array, n: int) -> Array:
    starts = states[np.linspace(0, len(states) - 1, _POPULATIONS).astype(int)]
    N_c = max(FEWEST_CLONES, math.ceil(n / (_POPULATIONS * SEGMENTS)))
    T = SEGMENTS * bench.pace(guide, states)
    plan = bench.plan(guide, starts, N_c, T, burn_in=T, samples=math.ceil(n / _POPULATIONS))
    return bench.run(plan)["states"]
