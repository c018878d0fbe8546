"""ψ, its derivatives and the gap, for a network at one s."""

import warnings
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ldtools.checks import Array
from ldtools.dynamics.network import Network, tilt
from ldtools.errors import InputError, ReliabilityWarning, SimulationError
from ldtools.methods.spectrum.perron import Generator, log_perron, merged

_DENSE = 400  # states up to which all eigenvalues are computed


class Solution:
    """On states that all reach one another.

    `doob` is the process whose typical histories are the biased ones, and `bulk` its steady state.
    """

    def __init__(self, states: Array, generator: Generator, a: Array, b: Array) -> None:
        self.states, self.a, self.b = states, a, b
        self.log_guide = log_perron(generator)
        self.doob = generator.rescaled(self.log_guide)
        self.log_end = log_perron(generator.transposed())
        log_bulk = self.log_guide + self.log_end
        self.bulk = np.exp(log_bulk - log_bulk.max())
        self.bulk /= self.bulk.sum()
        # Weighted so, the error is the product of the errors of the two vectors.
        self.psi = float(self.bulk @ self.doob.excess)

    @cached_property
    def _flux(self) -> Array:
        return self._per_state(self.a) + self.b

    @property
    def observable(self) -> float:
        return float(self.bulk @ self._flux)

    @cached_property
    def susceptibility(self) -> float:
        """The rate of variance of O + x(C), where x makes that a martingale."""
        x = self._poisson(self._flux - self.observable)
        return float(self.bulk @ self._per_state((self.a + self.doob.across(x)) ** 2))

    def runner_up(self) -> float:
        """The largest real part among the other eigenvalues."""
        n = self.doob.size
        if n == 1:
            return -np.inf
        # Scaled so that left and right vectors coincide, the matrix is as near normal as it gets.
        balanced = self.doob.rescaled(-(self.log_guide + self.log_end) / 2)
        start = np.random.default_rng(0).standard_normal(n)  # lies in no symmetry sector
        scale, top = balanced.scale.max(), np.sqrt(self.bulk)
        shifted = balanced.operator(scale - self.psi)
        deflated = linalg.LinearOperator(
            (n, n), lambda v: shifted @ v - 2 * scale * top * (top @ v), dtype=float
        )
        try:
            if n <= _DENSE:
                values = np.linalg.eigvals(balanced.jumps.toarray() + np.diag(balanced.diagonal))
            elif balanced.cost < n**2:  # long and thin, so a tiny gap
                matrix = merged(balanced.jumps) + sparse.diags_array(balanced.diagonal)
                sigma = self.psi + 1e-7 * scale
                settings = {"v0": start, "ncv": 30, "tol": 1e-8, "maxiter": 100}
                values = linalg.eigs(matrix.tocsc(), 5, sigma=sigma, **settings)[0]
            else:
                value = linalg.eigs(deflated, 1, which="LR", v0=start, tol=1e-9, maxiter=2000)[0]
                return float(value[0].real - scale + self.psi)
        except linalg.ArpackError:
            message = "the second eigenvalue did not converge, so gap is NaN; the rest stands"
            warnings.warn(message, ReliabilityWarning, stacklevel=2)
            return np.nan
        return float(np.sort(values.real)[-2])

    def _per_state(self, per_jump: Array) -> Array:
        return self.doob.like(self.doob.jumps.data * per_jump) @ np.ones(self.doob.size)

    def _poisson(self, source: Array) -> Array:
        """x with −doob·x = source, which has mean zero."""
        doob, n = self.doob, self.doob.size
        if n == 1 or not source.any():
            return np.zeros(n)
        if not doob.cheap:
            operator = linalg.LinearOperator(
                (n, n), lambda v: v - doob.jumps @ v / doob.escape + self.bulk @ v, dtype=float
            )
            for solve in (linalg.bicgstab, linalg.lgmres):
                x, failed = solve(operator, source / doob.escape, rtol=1e-10, maxiter=2000)
                if not failed:
                    return x
            if not doob.affordable:
                raise SimulationError(f"the susceptibility did not converge on {n} states")
        # A leak from the most visited state fixes x's free constant, and changes nothing else.
        leak = 1e-15 * doob.escape
        anchor = np.argmax(self.bulk * doob.escape)
        leak[anchor] = doob.escape[anchor]
        return doob.factorise(leak).solve(source)


def solve(network: Network, s: float) -> tuple[Solution, float]:
    """The solution on the class of states that has the highest ψ, and the gap."""
    best, *others = leading(network, s)
    for second in others:
        tied = abs(best.psi - second.psi) <= 1e-12 * best.doob.scale.max()
        if tied and not np.isclose(best.observable, second.observable):
            warnings.warn(
                f"ψ has a kink at s={s:g}: observable and susceptibility are those of one side",
                ReliabilityWarning,
                stacklevel=3,
            )
    below = np.max([best.runner_up(), *(second.psi for second in others)])
    return best, float(np.maximum(best.psi - below, 0.0))


def leading(network: Network, s: float) -> list[Solution]:
    """The two classes with the highest ψ, in order, or the only one."""
    with np.errstate(over="ignore", invalid="ignore"):
        rate, diagonal = network.rate * tilt(network.a, s), network.diagonal(s)
    if not (np.isfinite(rate).all() and np.isfinite(diagonal).all()):
        raise InputError(f"at s={s:g} the tilted rates, or s·b, overflow")
    jumps = network.matrix(rate)
    n_classes, label = csgraph.connected_components(merged(jumps), connection="strong")
    if n_classes == 1:
        whole = Generator(jumps, diagonal)
        return [Solution(np.arange(network.size), whole, network.a, network.b)]
    # A class's row sums bound its ψ, which spares solving most of them.
    inside = label[network.source] == label[network.target]
    ceiling = np.full(label.max() + 1, -np.inf)
    np.maximum.at(ceiling, label, network.total(rate * inside) + diagonal)
    found: list[Solution] = []
    for k in np.argsort(-ceiling, kind="stable"):
        if len(found) > 1 and ceiling[k] <= found[1].psi:
            break
        part = network.part(states := np.flatnonzero(label == k))
        generator = Generator(part.matrix(part.rate * tilt(part.a, s)), diagonal[states])
        found.append(Solution(states, generator, part.a, part.b))
        found = sorted(found, key=lambda solution: -solution.psi)[:2]
    return found
