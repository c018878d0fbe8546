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
from ldtools.dynamics.compiled.channels import Channels, channels_of, rewrite, stands
from ldtools.dynamics.compiled.jit import inline, kernel, primitive
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.network import Network
from ldtools.dynamics.process import Process
from ldtools.errors import InputError

MOST_STATES = 2**21
MOST_JUMPS = 2**26
_MOST_BYTES = 2**28  # of the states themselves
_STATES_PER_CALL = 2**15


class TooManyStates(InputError):
    """A model too large to spell out."""


class _Search(NamedTuple):
    system: Any
    states: Array
    slots: Array  # a hash table of 1 + index into `states`
    network: Network
    rates: Array
    a: Array
    found: Array  # states explored, states seen, jumps


def explore(
    model: Model, start: Array | None = None, most: int = MOST_STATES
) -> tuple[Array, Network]:
    """The reachable states, one a row, and the network on them."""
    start = model.starts[0] if start is None else start
    if isinstance(model, Chain):
        return _reachable_part(model, start[0])
    most = min(most, _MOST_BYTES // start.nbytes)
    refusal = TooManyStates(
        f"this model reaches more than {most} states or {MOST_JUMPS} jumps, "
        "the most that exact can hold: make it smaller, or use estimate"
    )
    system: Any
    if isinstance(model, Lattice):
        if _freely_flipping(model, start) > math.log2(most):
            raise refusal
        system = channels_of(model)
    else:
        assert isinstance(model, Process)
        system = compiled_process.process_system(model, 0.0, None)
    a = (system.a if isinstance(model, Lattice) else system.fixed_a).copy()
    channels = len(a)
    # Pages that are never written cost no memory.
    room = min(MOST_JUMPS, most * channels) + channels
    first, target = np.zeros(most + 2, np.int64), np.empty(room, np.int32)
    network = Network(first, target, np.empty(room), np.empty(room), np.empty(most))
    states = np.empty((most + channels + 1, len(start)), start.dtype)
    states[0] = start
    slots, found = np.zeros(4 * MOST_STATES, np.int32), np.zeros(3, np.int64)
    search = _Search(system, states, slots, network, np.empty(channels), a, found)
    while not found[1] or found[0] < found[1]:
        _explore_more(search, most)
        if found[1] > most or found[2] > MOST_JUMPS:
            raise refusal
    n, _, jumps = found
    first, target, rate, a, b = network
    return states[:n], Network(first[: n + 1], target[:jumps], rate[:jumps], a[:jumps], b[:n])


def _reachable_part(chain: Chain, start: int) -> tuple[Array, Network]:
    net = chain.network
    states = breadth_first_order(net.matrix(net.rate).copy(), start, True, False)
    return states[:, None].astype(np.int64), net.part(states)


def _freely_flipping(lattice: Lattice, start: Array) -> int:
    """How many sites can leave their first state whatever the others do; each doubles the count."""
    singles = (move for move in lattice.moves if len(move.before) == 1)
    free = [move.sites[start[move.sites] == move.before] for move in singles]
    return len(set(np.concatenate([[], *free])))


@primitive
def _look(search: _Search, x: Array) -> Any:
    """Bring `search.rates` and `search.a` up to date, and return b."""


@primitive
def _apply(search: _Search, x: Array, channel: int) -> None:
    """Change x."""


@_look.register(Channels)
def _look_at_lattice(search: _Search, x: Array) -> float:
    rules, b = search.system, 0.0
    for k in range(len(rules.a)):
        search.rates[k] = stands(rules, x, k) * rules.value[k]
    for k in range(len(rules.a), len(rules.value)):
        b += stands(rules, x, k) * rules.value[k]
    return b


@_apply.register(Channels)
def _apply_rule(search: _Search, x: Array, channel: int) -> None:
    rewrite(search.system, x, channel)


@_look.register(compiled_process.ProcessSystem)
def _look_at_process(search: _Search, x: Array) -> float:
    system = search.system
    compiled_process.fill_rates(system, x, search.rates)
    compiled_process.fill_a(system, x, search.a)
    return compiled_process.value_of_b(system, x)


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
    found, net, a = search.found, search.network, search.a
    if not found[1]:
        _index_of_newest(search)
    for _ in range(_STATES_PER_CALL):
        if found[0] == found[1] or found[1] > most or found[2] > MOST_JUMPS:
            return
        x = search.states[found[0]]
        net.b[found[0]] = _look(search, x)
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
