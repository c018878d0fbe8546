"""A system whose clones also carry their past: the observable gathered, and a log of their jumps.

It rides in the last columns of the sums, so every copy of a clone inherits it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.compiled import population as seam
from ldtools.dynamics.compiled import process as compiled_process
from ldtools.dynamics.compiled.chain import ChainSystem
from ldtools.dynamics.compiled.jit import inline, kernel, primitive
from ldtools.dynamics.compiled.lattice import LatticeSystem
from ldtools.dynamics.compiled.population import Population
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.compiled.tables import tabulate
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.process import Process

# If rules with different a make one move, OBSERVED gains their mean and SPREAD their variance.
OBSERVED, SPREAD, CLOCK, LAST_EVENT = -4, -3, -2, -1
# A jump follows from the state and the stream's counter, so the counter is enough to redo it.
EVENT = np.dtype([("previous", "i8"), ("t", "f8"), ("counter", "u8")], align=True)


class Traced(NamedTuple):
    inner: Any
    a_mean: Array  # by the inner system's name for a jump
    a_variance: Array
    b: Array
    events: Array  # number 0 is the start; empty if nothing is to be logged
    n_events: Array
    places: int
    bound: float
    fastest: float
    guided: bool
    n_sums: int

    def encode(self, configurations: Array) -> Array:
        return self.inner.encode(configurations)

    def decode(self, states: Array) -> Array:
        return self.inner.decode(states)

    def private(self) -> Self:
        return self._replace(inner=self.inner.private(), a_mean=self.a_mean.copy())


def traced(model: Model, s: float, guide: Guide | None, room_for_events: int = 0) -> Traced:
    inner = tilted(model, s, guide)
    if isinstance(model, Lattice):
        tables = tabulate(model, guide.windows if guide else ())
        rate = np.maximum(tables.rates(s), np.finfo(float).tiny)
        mean, b = tables.rates(s, 1) / rate, tables.b if tables.b.any() else np.empty(0)
        variance = np.maximum(tables.rates(s, 2) / rate - mean**2, 0)
    else:
        assert isinstance(model, Chain | Process)
        a, b = model.network[-2:] if isinstance(model, Chain) else (model.a, np.empty(0))
        mean, variance = a.copy(), np.zeros(len(a))
    log = np.zeros(room_for_events, EVENT), np.ones(1, np.int64)
    shared = inner.places, inner.bound, inner.fastest, inner.guided
    return Traced(inner, mean, variance, np.array(b, float), *log, *shared, inner.n_sums + 4)


@inline
def _inner(population: Population) -> Population:
    _, states, sums, random, tally, times, log_growth = population
    return Population(population.system.inner, states, sums, random, tally, times, log_growth)


@primitive
def _look(population: Population, i: int, a: Array, b: Array) -> Any:
    """b in clone i's state; and bring `a` up to date, if that depends on the state."""


@_look.register(ChainSystem)
def _look_at_chain(population: Population, i: int, a: Array, b: Array) -> float:
    return b[population.states[i, 0]]


@_look.register(LatticeSystem)
def _look_at_lattice(population: Population, i: int, a: Array, b: Array) -> float:
    total = 0.0
    for place in range(population.system.places if len(b) else 0):
        total += b[population.states[i, place]]
    return total


@_look.register(compiled_process.ProcessSystem)
def _look_at_process(population: Population, i: int, a: Array, b: Array) -> float:
    compiled_process.fill_a(population.system, population.states[i], a)
    return compiled_process.value_of_b(population.system, population.states[i])


@seam.stay.register(Traced)
def _stay(population: Population, i: int, duration: float) -> None:
    system = population.system
    population.sums[i, OBSERVED] += duration * _look(_inner(population), i, system.a_mean, system.b)
    population.sums[i, CLOCK] += duration


@seam.draw_and_fire.register(Traced)
def _draw_and_fire(population: Population, i: int) -> int:
    system, sums = population.system, population.sums[i]
    if len(system.events):
        event = system.events[system.n_events[0]]
        event.previous, event.t = int(sums[LAST_EVENT]), sums[CLOCK]
        event.counter = population.random[0]
        sums[LAST_EVENT] = system.n_events[0]
        system.n_events[0] += 1
    made = seam.draw_and_fire(_inner(population), i)
    sums[OBSERVED] += system.a_mean[made]
    sums[SPREAD] += system.a_variance[made]
    return made


@seam.refresh.register(Traced)
def _refresh(population: Population, i: int) -> None:
    seam.refresh(_inner(population), i)


@seam.log_guide.register(Traced)
def _log_guide(population: Population, i: int) -> float:
    return seam.log_guide(_inner(population), i)


@kernel
def mark_ancestry(events: Array, leaves: Array, alive: Array) -> None:
    """Set `alive` on every event that one of the `leaves` descends from."""
    alive[0] = True
    for event in leaves:
        while not alive[event]:
            alive[event] = True
            event = events[event].previous


@kernel
def replay(population: Population, counters: Array, made: Array, states: Array) -> None:
    """Redo logged jumps on clone 0; states[k] is its state after made[k] of them."""
    done = 0
    for k in range(len(made)):
        while done < made[k]:
            population.random[0] = counters[done]
            seam.draw_and_fire(population, 0)
            done += 1
        for n in range(states.shape[1]):
            states[k, n] = population.states[0, n]
