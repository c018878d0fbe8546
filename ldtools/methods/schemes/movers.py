"""Two exact ways to move clones independently for a while, each gathering the log-weight ∫E dt."""

import math

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline, outline, primitive, scratch
from ldtools.dynamics.compiled.lanes import WIDTH, lane_numbers, lanes_below, load, store
from ldtools.dynamics.compiled.population import (
    EXCESS,
    Population,
    escape,
    excess,
    fire_all,
    jump,
    offered,
    row_of,
    stay,
)
from ldtools.dynamics.compiled.random import bits_at, fraction, poisson, waiting_time
from ldtools.dynamics.compiled.traced import Traced

BLOCK = 256  # clones that share a clock: enough to hide latencies, few enough for the cache
_WORD, _WORDS = 64, BLOCK // 64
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
    for j in range(n):
        gained[first + j] = shift * dt
    for done in range(0, ticks, _STEPS_PER_LOG):
        tally.jumps += _tick(
            population, first, n, min(_STEPS_PER_LOG, ticks - done), clock_rate, gained
        )
    tally.budget -= n + ticks * n // _ATTEMPTS_PER_JUMP


@lockstep.register(Traced)
def _untraceable(
    population: Population, first: int, n: int, dt: float, shift: float, gained: Array
) -> None:
    raise NotImplementedError("lockstep does not know when its jumps happen, so it cannot trace")


@outline
def _tick(
    population: Population, first: int, n: int, ticks: int, clock_rate: float, gained: Array
) -> int:
    """Clones attempt WIDTH at a time, without a branch; then those that accept are moved."""
    system, random = population.system, population.random
    places, per_tick = np.uint64(np.uint32(system.places)), 1 / clock_rate
    E, factor = scratch(BLOCK, np.float64), scratch(BLOCK, np.float64)
    row, place = scratch(BLOCK, np.uint64), scratch(BLOCK, np.uint64)
    accepted, jumps = scratch(_WORDS, np.uint64), 0
    for j in range(-(-n // WIDTH) * WIDTH):  # spare lanes repeat the last clone, and never move
        i = first + min(j, n - 1)
        E[j], factor[j], row[j] = excess(population, i), 1.0, row_of(population, i)
    ahead, stride = (lane_numbers() + 1) * random[1], np.uint64(WIDTH) * random[1]
    for _ in range(ticks):
        counter = ahead + random[0]
        for word in range(0, n, _WORD):
            count, found = min(_WORD, n - word), np.uint64(0)
            for j in range(word, word + count, WIDTH):
                bits, ceiling = bits_at(counter), load(E, j) + system.bound
                counter = counter + stride
                at = (bits & 0xFFFFFFFF) * places >> 32
                store(place, j, at)
                store(factor, j, load(factor, j) * (ceiling * per_tick))
                rate = offered(population, load(row, j) + at)
                found |= lanes_below(fraction(bits) * ceiling, rate * places) << np.uint64(j - word)
            accepted[word // _WORD] = found & ~np.uint64(0) >> np.uint64(_WORD - count)
        random[0] += stride * np.uint64(-(-n // WIDTH))
        for word in range(0, n, _WORD):
            jumps += fire_all(
                population, first + word, accepted[word // _WORD], place[word:], E[word:]
            )
    for j in range(n):
        gained[first + j] += math.log(factor[j])
        population.sums[first + j, EXCESS] = E[j]
    return jumps
