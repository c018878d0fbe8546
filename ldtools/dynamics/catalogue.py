"""The built-in models. Unless given `initial`, each carries a start for each of its phases."""

from dataclasses import replace
from typing import Any

import numpy as np

from ldtools.checks import choice, integer, number
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.lattice import MOST_SITES, Lattice
from ldtools.dynamics.rules import Rule
from ldtools.errors import InputError


def two_state(
    c: float, d: float | None = None, initial: Any = 0, observable: str = "activity"
) -> Chain:
    """0→1 at c, 1→0 at d (by default 1 − c)."""
    c = number("c", c, 0, 1 if d is None else np.inf)
    rates = [[0, c], [1 - c if d is None else number("d", d, 0), 0]]
    if choice("observable", observable, ["activity", "occupation"]) == "occupation":
        return Chain(rates, a=0, b=[0, 1], initial=initial)
    return Chain(rates, initial=initial)


def contact(
    L: int,
    lam: float = 1.75,
    h: float = 0.1,
    dim: int = 1,
    initial: Any = None,
    observable: str = "activity",
) -> Lattice:
    """Contact process: 1→0 at 1, 0→1 at lam·(occupied neighbours) + h."""
    lam, full = number("lam", lam, 0), _full(L, dim)
    spreading = _along_axes([Rule("10", "11", lam), Rule("01", "11", lam)], dim)
    rules = [Rule("1", "0", 1.0), Rule("0", "1", number("h", h, 0)), *spreading]
    return _lattice(rules, [full, 0 * full], initial, observable)


def east(
    L: int, c: float = 0.5, dim: int = 1, initial: Any = None, observable: str = "activity"
) -> Lattice:
    """East model: to the right of a 1 (and below one), 0→1 at c and 1→0 at 1 − c."""
    c, full = number("c", c, 0, 1), _full(L, dim)
    rules = _along_axes([Rule("10", "11", c), Rule("11", "10", 1 - c)], dim)
    return _lattice(rules, [full, _block(full, 1)], initial, observable)


def fa(
    L: int, c: float = 0.5, dim: int = 1, initial: Any = None, observable: str = "activity"
) -> Lattice:
    """Fredrickson–Andersen model: 0→1 at c and 1→0 at 1 − c, for each neighbour at 1."""
    c, full = number("c", c, 0, 1), _full(L, dim)
    rules = [Rule("10", "11", c), Rule("11", "10", 1 - c)]
    rules += [Rule("01", "11", c), Rule("11", "01", 1 - c)]
    return _lattice(_along_axes(rules, dim), [full, _block(full, 1)], initial, observable)


def glauber(L: int, gamma: float, initial: Any = None, observable: str = "activity") -> Lattice:
    """Ising ring (0 is down): σ flips at ½[1 − (gamma/2) σ (sum of its neighbours)]."""
    gamma, full = number("gamma", gamma, -1, 1), _full(L)
    # Each neighbour gives half of the rate.
    rules = [Rule(old, new, (1 - gamma) / 4) for old in ("00", "11") for new in ("01", "10")]
    rules += [Rule(old, new, (1 + gamma) / 4) for old in ("01", "10") for new in ("00", "11")]
    alternating = np.arange(full.size) % 2
    starts = [full, alternating] if abs(gamma) < 1 else [_block(full, full.size // 2)]
    return _lattice(rules, starts, initial, observable)


def asep(
    L: int, N: int, p: float = 1, q: float = 0, initial: Any = None, observable: str = "current"
) -> Lattice:
    """Exclusion process: N particles on a ring hop right at p and left at q."""
    full = _full(L)
    N = integer("N", N, 0, full.size)
    rules = [Rule("10", "01", number("p", p, 0), a=1), Rule("01", "10", number("q", q, 0), a=-1)]
    spread = np.diff(np.arange(full.size + 1) * N // full.size)
    model = _lattice(rules, [spread, _block(full, N)], initial, observable, has_current=True)
    for start in model.starts:
        if start.max() > 1 or start.sum() != N:
            raise InputError(f"the number of particles in initial must be N={N}, each a 1 among 0s")
    return model


def open_asep(
    L: int,
    p: float,
    q: float,
    alpha: float,
    beta: float,
    gamma: float = 0,
    delta: float = 0,
    initial: Any = None,
    observable: str = "current",
) -> Lattice:
    """Exclusion process that fills at alpha (left) and delta, and empties at beta and gamma."""
    full = _full(L)
    rules = [
        Rule("10", "01", number("p", p, 0), a=0),
        Rule("01", "10", number("q", q, 0), a=0),
        Rule("0", "1", number("alpha", alpha, 0), a=1, at=0),
        Rule("1", "0", number("gamma", gamma, 0), a=-1, at=0),
        Rule("1", "0", number("beta", beta, 0), a=0, at=-1),
        Rule("0", "1", number("delta", delta, 0), a=0, at=-1),
    ]
    starts = [0 * full, full, np.arange(full.size) % 2]
    return _lattice(rules, starts, initial, observable, has_current=True, periodic=False)


MODELS = {f.__name__: f for f in (two_state, contact, east, fa, glauber, asep, open_asep)}


def _full(L: int, dim: int = 1) -> np.ndarray:
    if np.ndim(L):
        raise TypeError(
            f"L must be one integer, not {L!r}: for an L×L torus give dim=2, and for several sizes "
            "give L=[…] to estimate, simulate or exact"
        )
    dim = integer("dim", dim, 1, 2)
    return np.ones((integer("L", L, 2, round(MOST_SITES ** (1 / dim))),) * dim, dtype=int)


def _block(full: np.ndarray, n: int) -> np.ndarray:
    return (np.arange(full.size) < n).astype(int).reshape(full.shape)


def _along_axes(rules: list[Rule], dim: int) -> list[Rule]:
    upright = [replace(r, before="/".join(r.before), after="/".join(r.after)) for r in rules]
    return rules + upright if dim == 2 else rules


def _lattice(
    rules: list[Rule],
    starts: list[np.ndarray],
    initial: Any,
    observable: str,
    has_current: bool = False,
    periodic: bool = True,
) -> Lattice:
    choice("observable", observable, ["activity", "occupation"] + ["current"] * has_current)
    if observable != "current":
        rules = [replace(rule, a=float(observable == "activity")) for rule in rules]
    shape: Any = starts[0].shape
    b = {"1": 1.0} if observable == "occupation" else None
    return Lattice(
        shape, rules, initial=starts if initial is None else initial, periodic=periodic, b=b
    )
