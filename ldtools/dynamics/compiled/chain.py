"""A Chain as kernels see it."""

from typing import NamedTuple, Self

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.compiled import population as seam
from ldtools.dynamics.compiled.jit import kernel
from ldtools.dynamics.compiled.population import ESCAPE, EXCESS, Population
from ldtools.dynamics.compiled.random import uniform
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.network import tilt


class ChainSystem(NamedTuple):
    first: Array
    target: Array
    cumulative: Array  # of the tilted rates, within each state's jumps
    escape: Array
    excess: Array
    log_guide: Array
    places: int
    bound: float
    fastest: float
    guided: bool
    n_sums: int = 2

    def encode(self, configurations: Array) -> Array:
        return configurations.astype(np.int64)

    def decode(self, states: Array) -> Array:
        return states.copy()

    def private(self) -> Self:
        return self


def chain_system(chain: Chain, s: float, guide: Guide | None) -> ChainSystem:
    net = chain.network
    log_guide = np.zeros(net.size) if guide is None else guide.weights.copy()
    rate = net.rate * tilt(net.a, s) * np.exp(log_guide[net.target] - log_guide[net.source])
    first, escape, diagonal = net.first.copy(), np.zeros(net.size), net.diagonal(s)
    _accumulate(first, rate, escape)
    fastest = float(max(escape.max(), net.total(net.rate).max())) or 1.0
    bound = float(fastest - diagonal.min())
    tables = (first, net.target.copy(), rate, escape, escape + diagonal, log_guide)
    return ChainSystem(*tables, places=1, bound=bound, fastest=fastest, guided=guide is not None)


@kernel
def _accumulate(first: Array, rate: Array, escape: Array) -> None:
    # State by state: one running sum over all jumps would round the slow ones away.
    for state in range(len(escape)):
        for k in range(first[state], first[state + 1]):
            escape[state] += rate[k]
            rate[k] = escape[state]


@seam.refresh.register(ChainSystem)
def _refresh(population: Population, i: int) -> None:
    state = np.uintp(population.states[i, 0])
    population.sums[i, ESCAPE] = population.system.escape[state]
    population.sums[i, EXCESS] = population.system.excess[state]


@seam.draw_and_fire.register(ChainSystem)
def _draw_and_fire(population: Population, i: int) -> int:
    system, state = population.system, population.states[i, 0]
    mark = uniform(population.random) * seam.escape(population, i)
    low, high = system.first[state], system.first[state + 1] - 1
    while low < high:
        middle = (low + high) // 2
        passed = system.cumulative[np.uintp(middle)] <= mark
        low, high = (middle + 1, high) if passed else (low, middle)
    population.states[i, 0] = system.target[low]
    seam.refresh(population, i)
    return low


@seam.log_guide.register(ChainSystem)
def _log_guide(population: Population, i: int) -> float:
    return population.system.log_guide[population.states[i, 0]]
