"""ψ from a list of all jumps, by methods that share no code with ldtools."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

_DENSE = 1000  # states; bisection needs no more than a dense factorisation of these


class Table(NamedTuple):
    """A row for each jump, and b for each state. The process starts in state 0."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray  # in discrete time, a probability
    a: np.ndarray
    b: np.ndarray
    discrete: bool = False

    @property
    def size(self):
        return len(self.b)

    @property
    def escape(self):
        return np.bincount(self.source, self.rate, self.size)

    def psi(self, s):
        gain = self.a + self.discrete * self.b[self.source]
        ends, shape = (self.source, self.target), (self.size,) * 2
        jumps = sparse.coo_array((self.rate * np.exp(-s * gain), ends), shape).tocsr()
        diagonal = (not self.discrete) * (-self.escape - s * self.b)
        reached = csgraph.breadth_first_order(jumps, 0, return_predecessors=False)
        top = _top((jumps + sparse.diags_array(diagonal)).tocsr()[reached][:, reached])
        return float(np.log(top) if self.discrete else top)


def _top(matrix):
    """The largest real eigenvalue of a matrix that is not negative beside its diagonal."""
    n_classes, label = csgraph.connected_components(matrix, connection="strong")
    sizes, best = np.bincount(label), matrix.diagonal().max()
    for k in np.arange(n_classes)[sizes > 1]:
        block = matrix[label == k][:, label == k]
        if block.sum(axis=1).max() > best:
            narrow = sizes[k] <= _DENSE or _bandwidth(block) ** 2 < sizes[k]
            best = max(best, _by_bisection(block) if narrow else _by_arnoldi(_balanced(block)))
    return best


def _bandwidth(matrix):
    place = np.argsort(csgraph.reverse_cuthill_mckee(abs(matrix) + abs(matrix.T), True))
    return np.abs(np.subtract(*place[np.array(matrix.nonzero())])).max()


def _by_bisection(matrix):
    """x exceeds the eigenvalue just if elimination on x − matrix meets only positive pivots.

    Unlike a search for eigenvectors, this holds however far from symmetric the matrix is.
    """
    sums, identity = matrix.sum(axis=1), sparse.eye_array(matrix.shape[0])
    low, high = max(sums.min(), matrix.diagonal().max()), sums.max()
    while high - low > 1e-15 * (abs(low) + abs(high)) + 1e-18 * abs(matrix).max():
        shifted = ((middle := (low + high) / 2) * identity - matrix).tocsc()
        try:
            lu = linalg.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            above = (lu.U.diagonal() > 0).all() and (lu.perm_r == lu.perm_c).all()
        except RuntimeError:  # singular
            above = False
        low, high = (low, middle) if above else (middle, high)
    return (low + high) / 2


def _balanced(matrix):
    """A similar matrix, whose rows and columns have like sums, or rounding would move ψ."""
    jumps, x = matrix - sparse.diags_array(matrix.diagonal()), np.ones(matrix.shape[0])
    for _ in range(40):
        x *= (jumps @ x / x / (1 / x @ jumps * x)) ** 0.25
    return _rescaled(matrix, x)


def _rescaled(matrix, x):
    return (sparse.diags_array(1 / x) @ matrix @ sparse.diags_array(x)).tocsr()


def _by_arnoldi(matrix, tries=3, basis=30):
    """With both eigenvectors, whose errors then enter only as their product."""
    shift, ones = abs(matrix.diagonal()).max(), np.ones(matrix.shape[0])
    shifted = matrix + sparse.diags_array(shift * ones)
    try:
        right, left = (
            linalg.eigs(side, 1, which="LR", v0=ones, ncv=basis, tol=1e-13, maxiter=500)[1][:, 0]
            for side in (shifted, shifted.T)
        )
    except linalg.ArpackNoConvergence:  # bisection takes an hour on 30,000 states of a lattice
        return _by_arnoldi(matrix, tries, 2 * basis) if basis < 120 else _by_bisection(matrix)
    if abs(left @ right) < 1e-4 and tries:  # still far from symmetric, but the vectors show how
        matrix = _rescaled(matrix, np.sqrt((abs(right) + 1e-14) / (abs(left) + 1e-14)))
        return _by_arnoldi(matrix, tries - 1, basis)
    return (left @ (matrix @ right) / (left @ right)).real


def spelled_out(start, jumps_from, b):
    """`jumps_from(state)` yields (next state, rate, a). States are anything that can be hashed."""
    number, states, rows = {start: 0}, [start], []
    for source, state in enumerate(states):
        for target, rate, a in jumps_from(state):
            if rate > 0:
                if number.setdefault(target, len(states)) == len(states):
                    states.append(target)
                rows.append((source, number[target], rate, a))
    source, target, rate, a = np.reshape(rows, (-1, 4)).T
    return Table(
        source.astype(int), target.astype(int), rate, a, np.array([*map(b, states)], float)
    )


def of_lattice(shape, rules, initial, periodic, b, most=2**18):
    """States are numbers in base 4, so there are at most 31 sites. None if there are too many.

    `rules` holds (before, after, rate, a), and `b` maps patterns to numbers.
    """
    shape = (1, *np.ravel(shape))[-2:]
    moves = [
        (mask, old, new, rate, a)
        for before, after, rates, a in rules
        for mask, old, new, rate in _placed(shape, periodic, before, after, rates)
    ]
    start = sum(int(digit) << 2 * site for site, digit in enumerate(np.ravel(initial)))
    states = frontier = np.array([start])
    while len(frontier):
        reached = [frontier[frontier & mask == old] - old + new for mask, old, new, *_ in moves]
        found = np.sort(np.concatenate([frontier, *reached]))
        frontier = found[np.diff(found, prepend=-1) > 0]
        frontier = frontier[~np.isin(frontier, states, assume_unique=True)]
        if len(states := np.concatenate([states, frontier])) > most:
            return None
    order, columns = np.argsort(states), [np.empty((4, 0))]
    for mask, old, new, rate, a in moves:
        source = np.flatnonzero(states & mask == old)
        target = order[np.searchsorted(states, states[source] - old + new, sorter=order)]
        columns.append(np.broadcast_arrays(source, target, rate, a))
    gains = np.zeros(len(states))
    for text, values in b.items():
        for mask, old, _, value in _placed(shape, periodic, text, text, values):
            gains += value * (states & mask == old)
    source, target, rate, a = np.hstack(columns)
    return Table(source.astype(int), target.astype(int), rate, a, gains)


def _placed(shape, periodic, before, after, values):
    """At each position: the bits that a pattern reads, what they are, what they become, a value."""
    old_rows, new_rows = before.split("/"), after.split("/")
    cells = list(itertools.product(range(len(old_rows)), range(len(old_rows[0]))))
    for (y, x), value in np.ndenumerate(np.broadcast_to(values, shape)):
        fits = y + len(old_rows) <= shape[0] and x + len(old_rows[0]) <= shape[1]
        if value and (periodic or fits):
            bits = [
                (
                    2 * ((y + i) % shape[0] * shape[1] + (x + j) % shape[1]),
                    old_rows[i][j],
                    new_rows[i][j],
                )
                for i, j in cells
                if old_rows[i][j] != "."
            ]
            sums = (
                sum(3 << shift for shift, *_ in bits),
                sum(int(old) << shift for shift, old, _ in bits),
                sum(int(new) << shift for shift, _, new in bits),
            )
            yield *map(int, sums), value
