"""The positive eigenvector h of an irreducible matrix with non-negative jumps.

An eigenvalue of a non-symmetric matrix can be wrong in every digit while the residual is tiny. So
h is kept as log h, and the matrix is rescaled by it until all its rows have the same sum. The
eigenvalue lies between the least and the greatest of those sums (Collatz and Wielandt), which
makes the test of convergence a proof.
"""

import itertools
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ldtools.checks import Array
from ldtools.clock import check_time
from ldtools.core.network import merged, shared_matrix
from ldtools.errors import SimulationError

_CHEAP, _AFFORDABLE = 2e7, 3e11  # operations in one factorisation
_SECONDS_PER_OPERATION = 1e-10
# Vectors and restarts of Arnoldi's method, in turn. Many traps of nearly one ψ need the second.
_BASES, _ARNOLDI_TURNS = ((14, 100), (50, 200)), 12
EPS = np.finfo(float).eps


class Generator:
    """`jumps` + diag(`diagonal`), acting on functions of the state."""

    def __init__(self, jumps: sparse.csr_array, diagonal: Array, cost: float | None = None):
        self.diagonal, self.size = diagonal, len(diagonal)
        self.jumps = shared_matrix(jumps.data, jumps.indices, jumps.indptr, self.size)
        self.cost = _factorisation_cost(jumps) if cost is None else cost

    @cached_property
    def escape(self) -> Array:
        return self.jumps @ np.ones(self.size)

    @property
    def local_energy(self) -> Array:
        return self.escape + self.diagonal

    @property
    def scale(self) -> Array:
        """The size of the terms in each row, to which its rounding error is proportional."""
        return self.escape + np.abs(self.diagonal)

    @property
    def thin(self) -> bool:
        """Long and narrow, like a walk on a line: a tiny gap, but little fill."""
        return self.cost < self.size**2

    @property
    def cheap(self) -> bool:
        return self.cost <= _CHEAP or self.thin

    @property
    def affordable(self) -> bool:
        return self.cost <= _AFFORDABLE

    def across(self, f: Array) -> Array:
        """f(target) − f(source), for each jump."""
        change = f[self.jumps.indices]
        change -= np.repeat(f, np.diff(self.jumps.indptr))
        return change

    def like(self, per_jump: Array) -> sparse.csr_array:
        return shared_matrix(per_jump, self.jumps.indices, self.jumps.indptr, self.size)

    def rescaled(self, log_h: Array) -> Self:
        with np.errstate(over="ignore"):
            rates = self.across(log_h)
            np.exp(rates, out=rates)
            rates *= self.jumps.data
        return type(self)(self.like(rates), self.diagonal, self.cost)

    def transposed(self) -> Self:
        return type(self)(self.jumps.T.tocsr(), self.diagonal, self.cost)

    def operator(self, shift: float) -> linalg.LinearOperator:
        diagonal = self.diagonal + shift

        def product(v: Array) -> Array:
            check_time()
            return self.jumps @ v + diagonal * v

        return linalg.LinearOperator(self.jumps.shape, product, dtype=float)

    def factorise(self, leak: Array) -> linalg.SuperLU:
        """Minus the Markov generator of these jumps, plus `leak`: an M-matrix, so no pivoting."""
        check_time(self.cost * _SECONDS_PER_OPERATION)
        matrix = sparse.diags_array(self.escape + leak) - merged(self.jumps)
        return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def log_perron(generator: Generator) -> Array:
    """log h, where generator·h = ψ·h."""
    log_h = _first_guess(generator) if generator.cheap else np.zeros(generator.size)
    basis, most = [] if generator.cheap else list(_BASES), 1000 if generator.affordable else 0
    for turn in itertools.count():
        tolerance = 1e-8 if (by_arnoldi := basis and turn < _ARNOLDI_TURNS) else 1e-12
        scaled = generator.rescaled(log_h) if log_h.any() else generator
        slack = scaled.scale * (tolerance + 8 * EPS * np.abs(log_h))
        if (scaled.local_energy - slack).max() <= (scaled.local_energy + slack).min():
            return log_h
        if not (by_arnoldi or turn < most):
            break
        step = (
            _arnoldi_step(scaled, slack, basis[0]) if by_arnoldi else _inverse_step(scaled, slack)
        )
        if step is None:
            del basis[0]
            continue
        log_h = log_h + np.log(step)
        log_h -= log_h.max()
    raise SimulationError(
        f"the exact solver did not converge on {generator.size} states: ψ lies between "
        f"{scaled.local_energy.min():.10g} and {scaled.local_energy.max():.10g}"
    )


def _factorisation_cost(jumps: sparse.csr_array) -> float:
    """From the layers of a breadth-first search, within which the fill stays."""
    if jumps.nnz > 2**23:
        return np.inf
    distance = csgraph.dijkstra(merged(jumps), directed=False, indices=0, unweighted=True)
    layers = np.bincount(np.nan_to_num(distance, posinf=0).astype(int)).astype(float)
    return float((layers**3).sum())


def _first_guess(generator: Generator) -> Array:
    """1, or the scaling that symmetrises a spanning tree if that bounds ψ more tightly."""
    n, jumps = generator.size, merged(generator.jumps)
    both_ways = jumps.multiply(jumps.T > 0).tocsr()
    parent = csgraph.breadth_first_order(both_ways, 0)[1]
    child = np.flatnonzero(parent >= 0)
    log_h, above = np.zeros(n), np.maximum(parent, 0)
    if len(child):
        back, forth = jumps[child, above[child]], jumps[above[child], child]
        log_h[child] = (np.log(back) - np.log(forth)) / 2
    while above.any():  # sum along the path to the root, doubling its length each time
        log_h, above = log_h + log_h[above], above[above]
    tighter = generator.rescaled(log_h).local_energy.max() < generator.local_energy.max()
    return log_h if tighter else np.zeros(n)


def _inverse_step(scaled: Generator, slack: Array) -> Array:
    """Inverse iteration shifted to the upper bound (Noda, 1971), which always converges."""
    # It stands still a little beyond the slack that it aims at, so it aims within the test's.
    shortfall = np.maximum((scaled.local_energy - 0.9 * slack).max() - scaled.local_energy, 0)
    inverse = scaled.factorise(shortfall + slack / 64)
    h = np.abs(inverse.solve(np.ones(scaled.size)))
    if h.max() * slack[np.argmax(h)] > 1:
        # ψ is found. From a source in the settled states alone, tails fall much further in a step.
        h = np.abs(inverse.solve(np.where(shortfall > slack, 1e-250, h / h.max())))
    return np.maximum(h / h.max(), 1e-300)


def _arnoldi_step(scaled: Generator, slack: Array, basis: tuple[int, int]) -> Array | None:
    shift = scaled.scale.mean()  # ARPACK's tolerance is relative to the eigenvalue
    try:
        value, vector = linalg.eigs(
            scaled.operator(shift),
            1,
            which="LR",
            v0=np.ones(scaled.size),
            ncv=basis[0],
            tol=1e-10,
            maxiter=basis[1],
        )
    except linalg.ArpackError:
        return None
    h = np.abs(vector[:, 0])
    h /= h.max()
    # The small components are mostly rounding: rebuild them from their neighbours.
    room = value[0].real - shift - scaled.diagonal
    small = np.flatnonzero((h < 1e-4) & (room > slack))
    rows = scaled.jumps[small]
    for _ in range(30):
        h[small] = np.minimum(rows @ h / room[small], 1.0)
    return np.maximum(h, 1e-100)
