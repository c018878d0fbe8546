"""Learning a guide: sample with it, fit it to the samples, and repeat."""

import math
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ldtools import checks
from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.guide import Guide, Window
from ldtools.dynamics.model import Model
from ldtools.errors import InputError, LdtoolsWarning, SimulationError
from ldtools.methods.guides.fit import fit
from ldtools.methods.guides.ladder import carried_over, ladder, table_over_states
from ldtools.policy.bench import FEWEST_CLONES, Bench
from ldtools.runs.rounds import SEGMENTS

_MOST_PASSES = 12
_SAMPLES_PER_WEIGHT, _FEWEST_SAMPLES, _MOST_CODES = 6, 512, 2**24
_NEIGHBOUR_SHARE = 0.05
_POPULATIONS = 4


def train(
    bench: Bench, guide: Guide | None, windows: tuple[Window, ...], states: Array
) -> tuple[Guide, Array]:
    """The guide on these windows, and states that are typical under it."""
    guide = carried_over(guide, bench.model, windows)
    n = n_samples(bench, len(guide.weights))
    best, least, previous = guide, math.inf, math.inf
    for _ in range(_MOST_PASSES):
        samples = _sample(bench, guide, states, n)
        states = samples[:, -1]
        typical = np.concatenate(samples)
        # E must be constant everywhere. Neighbours show the fit what the guide would hide.
        around = bench.neighbours(bench.neighbours(typical[::8]))
        around = np.concatenate([around, bench.neighbours(typical[4::8])])
        share = np.repeat(
            [1, _NEIGHBOUR_SHARE * len(typical) / len(around)], [len(typical), len(around)]
        )
        bench.check_time()
        fitted, variance = fit(
            bench.model, bench.s, guide, np.concatenate([typical, around]), share
        )
        moved = np.abs(fitted.weights - guide.weights).max()
        if variance < least:
            best, least = fitted, variance
        if moved < 1e-9 or (0.6 * previous < variance < 2 * previous and moved < 0.1):
            return fitted, states
        guide, previous = fitted, variance
    return best, states


def n_samples(bench: Bench, n_weights: int) -> int:
    wanted = max(_FEWEST_SAMPLES, _SAMPLES_PER_WEIGHT * n_weights)
    return min(wanted, max(_FEWEST_SAMPLES, _MOST_CODES // bench.system.places))


def _sample(bench: Bench, guide: Guide, states: Array, n: int) -> Array:
    starts = states[np.linspace(0, len(states) - 1, _POPULATIONS).astype(int)]
    N_c = max(FEWEST_CLONES, math.ceil(n / (_POPULATIONS * SEGMENTS)))
    T = SEGMENTS * bench.pace(guide, states)
    plan = bench.plan(guide, starts, N_c, T, burn_in=T, samples=math.ceil(n / _POPULATIONS))
    return bench.run(plan)["states"]
