"""From weights to a new population of the same size."""

import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import inline
from ldtools.dynamics.compiled.population import Population, copy_clone, size


@inline
def systematic(weights: Array, offset: float, offspring: Array) -> None:
    """Offspring with means N_c·weight/total, from one uniform `offset`."""
    N_c, given, total, cumulative = len(offspring), 0, 0.0, 0.0
    for i in range(N_c):
        total += weights[i]
    for i in range(N_c):
        cumulative += weights[i]  # in the same order as `total`, so that it ends there exactly
        due = min(N_c, int(cumulative / total * N_c + offset))
        offspring[i], given = due - given, due


@inline
def reproduce(population: Population, offspring: Array, carried: Array) -> None:
    """Overwrite the clones without offspring, and only those; `carried` is copied along."""
    vacancy = 0
    for i in range(size(population)):
        for _ in range(offspring[i] - 1):
            while offspring[vacancy]:
                vacancy += 1
            copy_clone(population, i, vacancy)
            carried[vacancy] = carried[i]
            vacancy += 1


def draw_clones(weight: Array, n: int, offset: float) -> Array:
    """n clones in proportion to their weights, systematically, from one uniform `offset`."""
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, (np.arange(1, n + 1) - offset) / n * cumulative[-1])
