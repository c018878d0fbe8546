"""Two exact ways to move clones independently for a while, each gathering the log-weight ∫E dt."""

import math

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.elementary import log
from ldtools.dynamics.compiled.jit import inline, primitive, scratch
from ldtools.dynamics.compiled.lanes import (
    WIDTH,
    all_lanes,
    lanes_below,
    load,
    padded,
    store,
    where,
)
from ldtools.dynamics.compiled.lockstep import BLOCK, Clock, tick
from ldtools.dynamics.compiled.population import EXCESS, Population, escape, excess, jump, stay
from ldtools.dynamics.compiled.random import poisson, waiting_time
from ldtools.dynamics.compiled.traced import Traced

_TWO_BLOCKS = 2 * BLOCK
_STEPS_PER_LOG = 512  # products of this many factors near 1 stay far from overflow
_ATTEMPTS_PER_JUMP = 16  # what they cost, for the budget


@inline
def rejection_free(population: Population, i: int, left: float, gained: Array) -> float:
    """Move clone i jump by jump for the time `left`. Returns what is left if the budget ends."""
    integral = gained[i]
    while left > 0 and population.tally[0].budget > 0:
        wait = min(left, waiting_time(population.random, escape(population, i)))
        integral += wait * excess(population, i)
        left -= wait
        stay(population, i, wait)
        if left > 0:
            jump(population, i)
    gained[i] = integral
    return left


@primitive
def lockstep(
    population: Population, first: int, n: int, dt: float, shift: float, gained: Array
) -> None:
    """Move clones first…first + n − 1 together, by one attempt each at every tick of a clock.

    With Λ = bound + shift, a tick applies 1 + (generator − shift)/Λ: the weight is multiplied by
    (bound + E)/Λ, and each move is made with probability rate/(bound + E). A Poisson number of
    ticks sums to the exponential, so there is no time-step error.
    """
    system, random, tally = population.system, population.random, population.tally[0]
    clock_rate = system.bound + shift
    ticks = poisson(random, clock_rate * dt)
    lanes = scratch(_TWO_BLOCKS, np.float64)
    for j in range(padded(n)):
        lanes[j] = excess(population, first + j) if j < n else math.nan
    for j in range(0, n, WIDTH):
        store(gained, first + j, all_lanes(shift * dt))
        store(lanes, BLOCK + j, all_lanes(1.0))
    for done in range(0, ticks, _STEPS_PER_LOG):
        clock = Clock(min(_STEPS_PER_LOG, ticks - done), system.bound, 1 / clock_rate)
        tally.jumps += tick(population, first, n, clock, lanes)
        for j in range(0, n, WIDTH):
            factor = load(lanes, BLOCK + j)
            logs = where(lanes_below(-1.0, factor), log(factor), 0.0)  # a spare lane has NaN
            store(gained, first + j, load(gained, first + j) + logs)
            store(lanes, BLOCK + j, all_lanes(1.0))
    for j in range(n):
        population.sums[np.uintp(first + j), EXCESS] = lanes[j]
    tally.budget -= n + ticks * n // _ATTEMPTS_PER_JUMP


@lockstep.register(Traced)
def _untraceable(
    population: Population, first: int, n: int, dt: float, shift: float, gained: Array
) -> None:
    raise NotImplementedError("lockstep does not know when its jumps happen, so it cannot trace")
