"""List the states that a model reaches from its first start, and the jumps between them.

Lattices are walked rule by rule, without their tables, so that `exact` checks the kernels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ldtools.checks import Array
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.compiled import process as compiled_process
from ldtools.dynamics.compiled.jit import inline, kernel, primitive
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.network import Network
from ldtools.dynamics.process import Process
from ldtools.dynamics.rules import Placed
from ldtools.errors import InputError

MOST_STATES = 2**21
MOST_JUMPS = 2**26
_MOST_BYTES = 2**28  # of the states themselves
_STATES_PER_CALL = 2**15


class TooManyStates(InputError):
    """A model too large to spell out."""


class _Rules(NamedTuple):
    """Each rule at each position is a channel; the terms of b follow them."""

    sites: Array  # (channel, digit), padded by repeating a digit
    before: Array
    after: Array
    value: Array
    a: Array


class _Search(NamedTuple):
    system: Any
    states: Array
    slots: Array  # a hash table of 1 + index into `states`
    network: Network
    rates: Array
    found: Array  # states explored, states seen, jumps


def explore(model: Model) -> tuple[Array, Network]:
    """The reachable states, one a row, and the network on them."""
    if isinstance(model, Chain):
        return _reachable_part(model)
    start = model.starts[0]
    most = min(MOST_STATES, _MOST_BYTES // start.nbytes)
    refusal = TooManyStates(
        f"this model reaches more than {most} states or {MOST_JUMPS} jumps, "
        "the most that exact can hold: make it smaller, or use estimate"
    )
    system: Any
    if isinstance(model, Lattice):
        if _freely_flipping(model) > math.log2(most):
            raise refusal
        system = _rules(model)
    else:
        assert isinstance(model, Process)
        system = compiled_process.process_system(model, 0.0, None)
    channels = len(system.a if isinstance(model, Lattice) else system.fixed_a)
    # Pages that are never written cost no memory.
    room = min(MOST_JUMPS, most * channels) + channels
    network = Network(
        np.zeros(most + 2, np.int64), np.empty(room, np.int32), *np.empty((2, room)), np.empty(most)
    )
    states = np.empty((most + channels + 1, len(start)), start.dtype)
    states[0] = start
    slots, found = np.zeros(4 * MOST_STATES, np.int32), np.zeros(3, np.int64)
    search = _Search(system, states, slots, network, np.empty(channels), found)
    while not found[1] or found[0] < found[1]:
        _explore_more(search, most)
        if found[1] > most or found[2] > MOST_JUMPS:
            raise refusal
    n, _, jumps = found
    first, target, rate, a, b = network
    return states[:n], Network(first[: n + 1], target[:jumps], rate[:jumps], a[:jumps], b[:n])


def _reachable_part(chain: Chain) -> tuple[Array, Network]:
    net = chain.network
    states = breadth_first_order(net.matrix(net.rate).copy(), chain.starts[0, 0], True, False)
    return states[:, None].astype(np.int64), net.part(states)


def _freely_flipping(lattice: Lattice) -> int:
    """How many sites can leave their first state whatever the others do; each doubles the count."""
    free = [m.sites[lattice.starts[0][m.sites] == m.before] for m in lattice.moves if _single(m)]
    return len(set(np.concatenate([[], *free])))


def _single(move: Placed) -> bool:
    return len(move.before) == 1


def _rules(lattice: Lattice) -> _Rules:
    width = max(len(placed.before) for placed in lattice.moves + lattice.terms)

    def columns(placed: Placed) -> tuple[Array, ...]:
        # Changed digits first, so that sorting brings rules that make the same change together.
        order = np.resize(np.argsort(np.equal(placed.before, placed.after), kind="stable"), width)
        n = len(placed.value)
        before, after = (np.tile(np.int8(states)[order], (n, 1)) for states in placed[1:3])  # type: ignore[index, arg-type]
        return placed.sites[:, order], before, after, placed.value, np.full(n, placed.a)

    parts = zip(*map(columns, lattice.moves + lattice.terms), strict=True)
    sites, before, after, value, a = (np.concatenate(part) for part in parts)
    channels = sum(len(move.value) for move in lattice.moves)
    order = np.arange(len(value))
    order[:channels] = np.lexsort((a[:channels], after[:channels, 0], sites[:channels, 0]))
    return _Rules(sites[order], before[order], after[order], value[order], a[order[:channels]])


@primitive
def _look(search: _Search, x: Array) -> Any:
    """Fill `search.rates`; return a for each channel, and b."""


@primitive
def _apply(search: _Search, x: Array, channel: int) -> None:
    """Change x."""


@_look.register(_Rules)
def _look_at_lattice(search: _Search, x: Array) -> tuple[Array, float]:
    rules, b = search.system, 0.0
    for k in range(len(rules.value)):
        stands = True
        for digit in range(rules.sites.shape[1]):
            stands &= x[rules.sites[k, digit]] == rules.before[k, digit]
        if k < len(rules.a):
            search.rates[k] = stands * rules.value[k]
        else:
            b += stands * rules.value[k]
    return rules.a, b


@_apply.register(_Rules)
def _apply_rule(search: _Search, x: Array, channel: int) -> None:
    for digit in range(search.system.sites.shape[1]):
        x[search.system.sites[channel, digit]] = search.system.after[channel, digit]


@_look.register(compiled_process.ProcessSystem)
def _look_at_process(search: _Search, x: Array) -> tuple[Array, float]:
    system = search.system
    compiled_process.fill_rates(system, x, search.rates)
    return compiled_process.values_of_a(system, x), compiled_process.value_of_b(system, x)


@_apply.register(compiled_process.ProcessSystem)
def _apply_channel(search: _Search, x: Array, channel: int) -> None:
    compiled_process.apply_channel(search.system, x, channel)


@inline
def _same(x: Array, y: Array) -> bool:
    same = True
    for n in range(len(x)):
        same &= x[n] == y[n]
    return same


@inline
def _index_of_newest(search: _Search) -> int:
    """Of the state just past those seen, which counts as seen from now on if it is new."""
    x, hashed = search.states[search.found[1]], np.uint64(0)
    for value in x:
        hashed = (hashed + np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        hashed ^= hashed >> np.uint64(29)
    mask = len(search.slots) - 1
    slot = np.intp(hashed >> np.uint64(8)) & mask
    while search.slots[slot] and not _same(search.states[search.slots[slot] - 1], x):
        slot = (slot + 1) & mask
    if not search.slots[slot]:
        search.found[1] += 1
        search.slots[slot] = search.found[1]
    return search.slots[slot] - 1


@kernel
def _explore_more(search: _Search, most: int) -> None:
    found, net = search.found, search.network
    if not found[1]:
        _index_of_newest(search)
    for _ in range(_STATES_PER_CALL):
        if found[0] == found[1] or found[1] > most or found[2] > MOST_JUMPS:
            return
        x = search.states[found[0]]
        a, net.b[found[0]] = _look(search, x)
        for k in range(len(a)):
            if search.rates[k] == 0:
                continue
            y, last = search.states[found[1]], found[2] - 1
            for n in range(len(x)):
                y[n] = x[n]
            _apply(search, y, k)
            follows = last >= net.first[found[0]] and net.a[last] == a[k]
            if follows and _same(search.states[net.target[last]], y):
                net.rate[last] += search.rates[k]
            else:
                net.target[last + 1] = _index_of_newest(search)
                net.rate[last + 1], net.a[last + 1] = search.rates[k], a[k]
                found[2] += 1
        found[0] += 1
        net.first[found[0]] = found[2]
