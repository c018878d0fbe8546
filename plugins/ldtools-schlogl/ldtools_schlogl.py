"""Schlögl's bistable reaction network (Z. Physik 253, 147, 1972): 2X ⇌ 3X and ∅ ⇌ X."""

from collections.abc import Callable

import numba
import numpy as np

import ldtools as ld


@numba.njit(cache=True)
def rates(x: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    n, (k1, k2, k3, k4, volume, capacity) = float(x[0]), p
    room = n < capacity
    out[0] = room * k1 * n * (n - 1) / volume
    out[1] = k2 * n * (n - 1) * (n - 2) / volume**2
    out[2] = room * k3 * volume
    out[3] = k4 * n


@numba.njit(cache=True)
def molecules(x: np.ndarray, p: np.ndarray) -> float:
    return float(x[0])


@numba.njit(cache=True)
def features(x: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    """Bounded functions of the concentration, from which `estimate` builds its guide."""
    y = x[0] / (x[0] + p[4])
    for k in range(len(out)):
        out[k] = np.cos(np.pi * (k + 1) * y)


def schlogl(
    volume: float = 5.0,
    k1: float = 3.0,
    k2: float = 1.0,
    k3: float = 0.5,
    k4: float = 2.5,
    capacity: int = 2**53,
    initial: int = 0,
    observable: str = "current",
) -> ld.Process:
    """Schlögl network: 2X → 3X at k1, back at k2; ∅ → X at k3, back at k4.

    The observable is the net "current" through 2X → 3X, the "activity", or the "occupation".
    A finite `capacity` stops the making of X there, so that `ld.exact` applies.
    """
    observables: dict[str, dict] = {
        "current": {"a": [1, -1, 0, 0]},
        "activity": {"a": 1},
        "occupation": {"a": 0, "b": molecules},
    }
    if observable not in observables:
        raise ld.InputError(f"observable must be one of {list(observables)}, not {observable!r}")
    if not (volume > 0 and min(k1, k2, k3, k4) >= 0 and 0 <= initial <= capacity):
        raise ld.InputError("schlogl needs volume > 0, rates ≥ 0 and 0 ≤ initial ≤ capacity")
    return ld.Process(
        rates,
        changes=[[+1], [-1], [+1], [-1]],
        initial=[initial],
        parameters=[k1, k2, k3, k4, volume, capacity],
        features=features,
        n_features=8,
        **observables[observable],
    )


@ld.hookimpl
def ldtools_models() -> dict[str, Callable[..., ld.Process]]:
    return {"schlogl": schlogl}
