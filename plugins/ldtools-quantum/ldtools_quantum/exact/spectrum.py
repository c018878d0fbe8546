"""ψ, its derivatives and the biased states, from the top eigenvectors of the Liouvillian."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

import ldtools as ld
from ldtools import toolkit as tk
from ldtools_quantum.exact import liouvillian
from ldtools_quantum.exact.liouvillian import as_hermitian, as_vector
from ldtools_quantum.exact.solvers import solver
from ldtools_quantum.model import Lindblad, as_rows
from ldtools_quantum.reachable import Reached

MOST_FOR_GAP = 32  # levels
_REFINEMENTS, _SOLVED, _UNSOLVABLE = 200, 1e-14, 1e-8  # the last two are residuals


class _Series(NamedTuple):
    """Perturbation theory in −s, for one eigenvector."""

    cumulants: np.ndarray
    vectors: list[np.ndarray]  # from order 0
    residuals: list[np.ndarray]  # of the equation for each


class Spectrum:
    """It has the members by which `exact` and `cumulants` read a spectrum."""

    group = None

    def __init__(self, model: Lindblad, system: Reached, s: float) -> None:
        self._model, self._system, self._tilts = model, system, tk.tilt(model.a, s)
        self._solver, self.n_states = solver(system, self._tilts), system.levels
        self._initial = liouvillian.initial_vector(model, system)
        psi, left, self._right = self._solver.top(self._initial)
        self._left = left / (left @ self._right)
        self.psi = psi if self._solver.tilted else 0.0
        self.rounding = 1e-14 * self._solver.norm
        self.kinked = False
        self._known: dict[tuple[int, bool], _Series] = {}

    @property
    def error(self) -> float:
        return self._solver.missed(self._left, self._right) + self.rounding

    @property
    def amplitude(self) -> float:
        """The factor before e^{tψ} in ⟨e^{−sO}⟩."""
        return float(self._left @ self._initial)

    @cached_property
    def _any_state(self) -> np.ndarray:
        shape = (2, self.n_states, self.n_states)
        root = np.tensordot([1, 1j], np.random.default_rng(0).normal(size=shape), 1)
        return as_vector(root @ root.conj().T)

    @cached_property
    def tied(self) -> bool:
        """Whether another start leads to another eigenvector."""
        other = self._solver.grown(self._any_state)
        return bool(np.linalg.norm(other - self._right) > 1e-6 * np.linalg.norm(other))

    @property
    def vector_error(self) -> float:
        """Roughly, relative to their size: the rounding of L, times its slowest time."""
        x, size = self._any_state, 0.0
        for _ in range(0 if self.tied or self.n_states == 1 else 2):
            x = x - (self._left @ x) * self._right
            x = self._solver.resolvent(x / np.linalg.norm(x), adjoint=False)
            size = float(np.linalg.norm(x - (self._left @ x) * self._right))
        return self.rounding * size

    @property
    def gap(self) -> float:
        if not 1 < self.n_states <= MOST_FOR_GAP:
            return math.inf if self.n_states == 1 else math.nan
        values = np.linalg.eigvals(self._solver.L @ np.eye(self.n_states**2))
        return max(0.0, float(self.psi - np.sort(values.real)[-2]))

    @property
    def derivatives(self) -> dict[str, float]:
        return dict(zip(("observable", "susceptibility"), self.cumulants(2), strict=True))

    def mean_of(self, a: np.ndarray) -> float:
        """Per unit time, of the observable with these increments."""
        gain = liouvillian.operator(self._system, self._tilts * a, moving=False)
        return float(self._left @ (gain @ self._right))

    def cumulants(self, order: int) -> list[float]:
        """They are NaN from the order at which steady states differ."""
        return self._series(order, adjoint=False).cumulants.tolist()

    def cumulant_errors(self, order: int) -> np.ndarray:
        """As for ψ, what each equation misses is weighted by the series of the other eigenvector.

        A slow mode makes those weights huge, even where its own part in the cumulants is small.
        """
        right, left = self._series(order, adjoint=False), self._series(order, adjoint=True)
        errors = 4 * abs(right.cumulants - left.cumulants)
        for n in range(1, min(len(right.vectors), len(left.vectors))):
            pairs = zip(left.vectors[n::-1], right.residuals, strict=False)
            errors[n - 1] += math.factorial(n) * sum(abs(x) @ abs(y) for x, y in pairs)
        return errors

    def _series(self, order: int, adjoint: bool) -> "_Series":
        if (order, adjoint) not in self._known:
            self._known[order, adjoint] = self._perturbed(order, adjoint)
        return self._known[order, adjoint]

    def _perturbed(self, order: int, adjoint: bool) -> "_Series":
        left, vectors = (self._right, [self._left]) if adjoint else (self._left, [self._right])
        L = self._solver.L.T if adjoint else self._solver.L
        gains, terms, residuals = [], list[float](), [L @ vectors[0] - self.psi * vectors[0]]
        for n in range(1, order + 1):
            factors = self._tilts * self._model.a**n / math.factorial(n)
            gain = liouvillian.operator(self._system, factors, moving=False)
            gains.append(gain.T if adjoint else gain)
            parts = [one @ vector for one, vector in zip(gains, vectors[::-1], strict=True)]
            parts += [-term * vector for term, vector in zip(terms, vectors[:0:-1], strict=True)]
            terms.append(float(left @ (source := np.sum(parts, axis=0))))
            size = np.linalg.norm(parts) + 1e-4 * self._solver.norm * np.linalg.norm(vectors[0])
            found = self._response(source := source - terms[-1] * vectors[0], float(size), adjoint)
            if found is None and not self.tied:
                raise ld.SimulationError(f"the cumulant of order {n} did not converge")
            if found is None:
                self.kinked = True
                terms[n - 1 :] = [math.nan] * (order - n + 1)
                break
            vectors.append(found)
            residuals.append(source + L @ found - self.psi * found)
        return _Series(np.cumprod(1.0 + np.arange(order)) * terms, vectors, residuals)

    def _response(self, source: np.ndarray, size: float, adjoint: bool) -> np.ndarray | None:
        """x with (ψ − L)·x = source, or None if the source feeds another eigenvector of ψ."""
        left, right = (self._right, self._left) if adjoint else (self._left, self._right)
        L, x, missed = self._solver.L.T if adjoint else self._solver.L, 0 * source, source
        for _ in range(_REFINEMENTS):
            if (before := np.linalg.norm(missed)) <= _SOLVED * size:
                break
            x = x + self._solver.resolvent(missed, adjoint)
            x -= (left @ x) * right
            missed = source - self.psi * x + L @ x
            missed -= (left @ missed) * right
            if not np.linalg.norm(missed) < 0.95 * before:
                break
        allowed = _UNSOLVABLE * size + self.rounding * np.linalg.norm(x) * (not self.tied)
        return x if np.linalg.norm(missed) <= allowed else None

    @cached_property
    def _mixtures(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The eigenvalues and eigenvectors of ρ in the bulk, which is √l·r·√l, and at the end."""
        values, vectors = np.linalg.eigh(as_hermitian(self._left))
        root, end = vectors * np.sqrt(values.clip(0)) @ vectors.conj().T, as_hermitian(self._right)
        return [np.linalg.eigh(rho) for rho in (root @ end @ root, end)]

    @property
    def states(self) -> np.ndarray:
        return as_rows(np.vstack([(self._system.basis @ own).T for _, own in self._mixtures]))

    @property
    def bulk(self) -> np.ndarray:
        return np.append(self._mixtures[0][0], np.zeros(self.n_states))

    @property
    def end(self) -> np.ndarray:
        return np.append(np.zeros(self.n_states), self._mixtures[1][0])

    def vectors(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """On the eigenvectors of the state at the end."""
        end, own = self._mixtures[1]
        left = np.einsum(
            "ik,ij,jk->k", own.conj(), as_hermitian(self._left), own, optimize=True
        ).real
        with np.errstate(divide="ignore"):
            return states[self.n_states :], np.log(left.clip(0)), end, left * end
