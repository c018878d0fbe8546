"""The seam between models and schemes: a population, and all that a kernel may do to it.

A *system* is a model at one s, with its guide: a named tuple of tables, of which schemes read only

- `places`, the number of places where a lockstep attempt can fall;
- `bound`, such that bound + E ≥ places × (the largest rate offered) in every state;
- `fastest`, the rate of its quickest local change, as a scale of time;
- `guided`, whether it has a guide.
"""

from typing import Any, NamedTuple

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline, kernel, primitive

ESCAPE, EXCESS = 0, 1
TALLY = np.dtype(
    [
        ("t", "f8"),  # how far the run has come
        ("jumps", "i8"),
        ("recorded", "i8"),  # how many of `times` have their `log_growth`
        ("stop", "i8"),  # a kernel returns when this many have ...
        ("budget", "i8"),  # ... or when it has spent this, counted roughly in jumps
    ],
    align=True,
)


class Population(NamedTuple):
    system: Any
    states: Array  # (clone, …), coded as the system likes
    sums: Array  # (clone, …): escape rate, excess, then whatever the system keeps up to date
    random: Array
    tally: Array  # one TALLY
    times: Array
    log_growth: Array  # at `times`


def clones_in(system: Any, configurations: Array, random: Array | None = None) -> Population:
    """One clone in each, and no times to record. Without a stream they can only be looked at."""
    sums, none = np.zeros((len(configurations), system.n_sums)), np.empty(0)
    random = np.zeros(2, np.uint64) if random is None else random
    states, tally = system.encode(configurations), np.zeros(1, TALLY)
    _refresh_all(clones := Population(system.private(), states, sums, random, tally, none, none))
    return clones


def populate(founders: Population, N_c: int, times: Array, random: Array) -> Population:
    """N_c clones, at time 0, that copy the founders in turn."""
    parents = np.arange(N_c) % size(founders) if size(founders) > 1 else np.zeros(N_c, np.intp)
    states, sums = founders.states.take(parents, 0), founders.sums.take(parents, 0)
    tally, log_growth = np.zeros(1, TALLY), times * np.nan
    return Population(founders.system.private(), states, sums, random, tally, times, log_growth)


def escape_and_excess(system: Any, configurations: Array) -> tuple[Array, Array]:
    sums = clones_in(system, configurations).sums
    return sums[:, ESCAPE], sums[:, EXCESS]


@inline
def size(population: Population) -> int:
    return len(population.states)


@inline
def escape(population: Population, i: int) -> float:
    """r_s, the sum of the tilted rates out of clone i's state."""
    return population.sums[np.uintp(i), ESCAPE]


@inline
def excess(population: Population, i: int) -> float:
    """E = r_s − r − s·b, the thesis's δr_s: the rate at which clone i's weight grows."""
    return population.sums[np.uintp(i), EXCESS]


@primitive
def copy_clone(population: Population, source: int, target: int) -> None:
    copy_columns(population.states, source, target, 0, population.states.shape[1])
    copy_columns(population.sums, source, target, 0, population.sums.shape[1])


@inline
def copy_columns(array: Array, source: int, target: int, start: int, stop: int) -> None:
    for k in range(start, stop):
        array[np.uintp(target), np.uintp(k)] = array[np.uintp(source), np.uintp(k)]


@inline
def jump(population: Population, i: int) -> int:
    """Make one jump of clone i, chosen by its tilted rate, and return the system's name for it."""
    population.tally[0].jumps += 1
    population.tally[0].budget -= 1
    return draw_and_fire(population, np.uintp(i))


@inline
def busy(population: Population) -> bool:
    """False when the kernel must return to Python, which calls it again if the run is not over."""
    tally = population.tally[0]
    return tally.recorded < tally.stop and tally.budget > 0


@inline
def spend(population: Population, now: float) -> None:
    """Note an event at the time `now`, and count it against the budget."""
    population.tally[0].t = now
    population.tally[0].budget -= 1


@inline
def next_record(population: Population) -> float:
    return population.times[population.tally[0].recorded]


@inline
def record(population: Population, log_growth: float) -> None:
    """Note the log of the growth from time 0 to `next_record`, which then moves on."""
    tally = population.tally[0]
    tally.t = population.times[tally.recorded]
    population.log_growth[tally.recorded] = log_growth
    tally.recorded += 1


@primitive
def refresh(population: Population, i: int) -> None:
    """Compute clone i's sums from its state alone."""


@primitive
def draw_and_fire(population: Population, i: int) -> Any:
    """`jump`, without the counting."""


@primitive
def stay(population: Population, i: int, duration: float) -> None:
    """Let clone i rest in its state for a while. Only a traced system cares."""


@primitive
def log_guide(population: Population, i: int) -> Any:
    """log g of clone i's state."""


def log_guides(population: Population) -> Array:
    _log_guides(population, found := np.empty(size(population)))
    return found


@kernel
def _log_guides(population: Population, out: Array) -> None:
    for i in range(size(population)):
        out[i] = log_guide(population, i)


def wander(system: Any, configurations: Array, jumps: Array, random: Array) -> Array:
    """Each configuration after its number of `jumps`, or as many as it can make."""
    population = clones_in(system, configurations, random)
    _wander(population, np.broadcast_to(jumps, len(configurations)).astype(np.int64))
    return system.decode(population.states)


@kernel
def _wander(population: Population, jumps: Array) -> None:
    for i in range(size(population)):
        for _ in range(jumps[i]):
            if escape(population, i) > 0:
                jump(population, i)


@kernel
def _refresh_all(population: Population) -> None:
    for i in range(size(population)):
        refresh(population, i)
