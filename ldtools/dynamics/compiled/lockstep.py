"""Ticks of lockstep: at each, every clone attempts a move at a place of its own.

Its weight is multiplied by (bound + E)/Λ, and it moves with probability places·rate/(bound + E).
"""

from typing import Any, NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import (
    count_bits,
    inline,
    lowest_bit,
    outline,
    primitive,
    scratch,
)
from ldtools.dynamics.compiled.lanes import (
    WIDTH,
    gather,
    lanes_below,
    load,
    padded,
    store,
    to_float,
)
from ldtools.dynamics.compiled.population import ESCAPE, Population, draw_and_fire, excess
from ldtools.dynamics.compiled.random import lane_generator, next_bits

BLOCK = 256  # clones that share a clock: enough to hide latencies, few enough for the cache
DRAWS = 2.0**64  # the values that a lane's bits can take
_WORD, _WORDS = 64, BLOCK // 64


class Clock(NamedTuple):
    ticks: int
    bound: float
    period: float  # 1/Λ


@primitive
def tick(population: Population, first: int, n: int, clock: Clock, lanes: Array) -> int:
    """Move up to BLOCK clones from `first`, and return the number of jumps.

    lanes[j] is the E of clone first + j, and lanes[BLOCK + j] the factor that its weight gathers;
    both are kept up to date. A spare lane has E = NaN. The clones' sums are stale until `refresh`.
    """
    return tick_and_fire(population, first, n, clock, lanes)


@inline
def weigh_and_accept(clock: Clock, lanes: Array, j: int, bits: Any, rate: Any) -> Any:
    """One attempt in WIDTH lanes from j, at rate × places × DRAWS: a bit for each that accepts."""
    ceiling = load(lanes, j) + clock.bound
    store(lanes, BLOCK + j, load(lanes, BLOCK + j) * (ceiling * clock.period))
    return lanes_below(to_float(bits) * ceiling, rate)


@outline
def tick_and_fire(population: Population, first: int, n: int, clock: Clock, lanes: Array) -> int:
    """Clones attempt WIDTH at a time, without a branch; then those that accept are moved."""
    generator = lane_generator(population.random)
    places = np.uint64(np.uint32(population.system.places))
    row, place = scratch(BLOCK, np.uint64), scratch(BLOCK, np.uint64)
    accepted, jumps = scratch(_WORDS, np.uint64), 0
    for j in range(padded(n)):
        row[j] = row_of(population, first + min(j, n - 1))
    for _ in range(clock.ticks):
        for word in range(0, n, _WORD):
            found = np.uint64(0)
            for j in range(word, min(word + _WORD, n), WIDTH):
                generator, bits = next_bits(generator)
                at = (bits & 0xFFFFFFFF) * places >> 32
                store(place, j, at)
                rate = offered(population, load(row, j) + at) * (places * DRAWS)
                found |= weigh_and_accept(clock, lanes, j, bits, rate) << np.uint64(j - word)
            accepted[word // _WORD] = found
        for word in range(0, n, _WORD):
            movers = accepted[word // _WORD]
            jumps += count_bits(movers)
            while movers:
                j, movers = lowest_bit(movers)
                lane, i = np.uintp(word + j), np.uintp(first + word + j)
                lanes[lane] = fire_at(population, i, place[lane], lanes[lane])
    return jumps


@primitive
def row_of(population: Population, i: int) -> Any:
    """Add a place to this, and `offered` knows both the clone and the place."""
    return i * population.sums.shape[1] + ESCAPE


@primitive
def offered(population: Population, where: Any) -> Any:
    """The tilted rates in lanes of clones and places. By default a clone has only one place."""
    return gather(population.sums, where)


@primitive
def fire_at(population: Population, i: int, place: int, E: float) -> Any:
    """Move clone i, whose excess is E, at a place, and return its new excess."""
    draw_and_fire(population, i)
    return excess(population, i)
