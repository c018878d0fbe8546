"""Two exact ways to move clones independently for a while, each gathering the log-weight ∫E dt."""

import math

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline, primitive, scratch
from ldtools.dynamics.compiled.population import (
    EXCESS,
    Population,
    escape,
    excess,
    fire,
    jump,
    offered,
    stay,
)
from ldtools.dynamics.compiled.random import poisson, uniform_at, waiting_time
from ldtools.dynamics.compiled.traced import Traced

BLOCK = 64  # clones that share a clock; few enough to stay in the cache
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
    E, factor = scratch(BLOCK, np.float64), scratch(BLOCK, np.float64)
    for j in range(n):
        E[j] = excess(population, first + j)
        gained[first + j] = shift * dt
    for done in range(0, ticks, _STEPS_PER_LOG):
        for j in range(BLOCK):
            factor[j] = 1.0
        steps = min(_STEPS_PER_LOG, ticks - done)
        tally.jumps += _tick(population, first, n, steps, clock_rate, E, factor)
        for j in range(n):
            gained[first + j] += math.log(factor[j])
    for j in range(n):
        population.sums[first + j, EXCESS] = E[j]
    tally.budget -= n + ticks * n // _ATTEMPTS_PER_JUMP


@lockstep.register(Traced)
def _untraceable(
    population: Population, first: int, n: int, dt: float, shift: float, gained: Array
) -> None:
    raise NotImplementedError("lockstep does not know when its jumps happen, so it cannot trace")


@inline
def _tick(
    population: Population,
    first: int,
    n: int,
    steps: int,
    clock_rate: float,
    E: Array,
    factor: Array,
) -> int:
    """Three short loops, none with an unpredictable branch, are much faster than one."""
    bound, places = population.system.bound, population.system.places
    counter, stride = population.random[0], population.random[1]
    per_tick, per_place = 1 / clock_rate, 1 / places
    place, threshold = scratch(BLOCK, np.uint32), scratch(BLOCK, np.float64)
    accepted, jumps = scratch(BLOCK, np.uint32), 0
    for _ in range(steps):
        for j in range(n):
            counter += stride
            draw = uniform_at(counter) * places
            place[j] = np.int32(draw)
            threshold[j] = (draw - np.int32(draw)) * (bound + E[j]) * per_place
            factor[j] *= (bound + E[j]) * per_tick
        m = np.uintp(0)
        for j in range(n):
            accepted[m] = j
            m += np.uintp(threshold[j] < offered(population, np.uintp(first + j), place[j]))
        population.random[0] = counter  # a move may draw from the stream too
        for k in range(m):
            j = accepted[k]
            E[j] += fire(population, np.uintp(first + j), place[j])
        counter = population.random[0]
        jumps += np.intp(m)
    return jumps
