"""A Process as kernels see it. After escape rate and excess, its sums hold each channel's rate."""

import math
from typing import NamedTuple, Self

import numba
import numpy as np

from ldtools.checks import Array
from ldtools.dynamics.compiled import population as seam
from ldtools.dynamics.compiled.functions import (
    address_of,
    call_for_value,
    call_to_fill,
    call_to_move,
)
from ldtools.dynamics.compiled.jit import inline, outline
from ldtools.dynamics.compiled.population import ESCAPE, EXCESS, Population
from ldtools.dynamics.compiled.random import uniform
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.network import tilt
from ldtools.dynamics.process import Process
from ldtools.errors import SimulationError

RATES = 2


class ProcessSystem(NamedTuple):
    rates: int  # the addresses of the user's functions; 0 for those not given
    a: int
    features: int
    b: int
    log_guide: int
    move: int
    parameters: Array
    changes: Array
    fixed_a: Array
    fixed_b: float
    tilt: Array
    s: float
    weights: Array  # of the guide; none without one
    spare_state: Array
    spare_a: Array
    spare_features: Array
    places: int
    bound: float
    fastest: float
    guided: bool
    n_sums: int

    def encode(self, configurations: Array) -> Array:
        return configurations.astype(np.int64)

    def decode(self, states: Array) -> Array:
        return states.copy()

    def private(self) -> Self:
        """With scratch space that no other thread writes."""
        spare = (name for name in self._fields if name.startswith("spare_"))
        return self._replace(**{name: getattr(self, name).copy() for name in spare})


def process_system(process: Process, s: float, guide: Guide | None) -> ProcessSystem:
    given, channels = process.functions, process.channels
    parameters, start = process.parameters.copy(), process.starts[0].copy()
    given["rates"](start, parameters, first_rates := np.zeros(channels))
    return ProcessSystem(
        rates=address_of(given["rates"]),
        a=address_of(given.get("a")),
        features=address_of(given.get("features")),
        b=address_of(given.get("b")),
        log_guide=address_of(given.get("log_guide")),
        move=address_of(given.get("move")),
        parameters=parameters,
        changes=np.zeros((0, 0), np.int64) if process.changes is None else process.changes.copy(),
        fixed_a=process.a.copy(),
        fixed_b=process.b,
        tilt=tilt(process.a, s),
        s=s,
        weights=np.empty(0) if guide is None else guide.weights.copy(),
        spare_state=start,
        spare_a=np.zeros(channels),
        spare_features=np.zeros(process.n_features),
        places=1,
        bound=math.inf,
        fastest=float(np.abs(first_rates).sum()) or 1.0,
        guided=guide is not None and process.n_features > 0,
        n_sums=RATES + channels,
    )


class BadValue(SimulationError):
    def __str__(self) -> str:
        what, value, state = self.args
        return f"the Process gave {value} as {what} in the state {state}"


@numba.njit(_nrt=True)  # type: ignore[call-overload]  # unlike its callers, it allocates
def _refuse(what: str, value: float, x: Array) -> None:
    raise BadValue(what, value, x.copy())


@inline
def fill_rates(system: ProcessSystem, x: Array, out: Array) -> None:
    """The rates as the user gave them."""
    for k in range(len(out)):
        out[k] = 0.0
    call_to_fill(system.rates, (x, system.parameters, out))
    for k in range(len(out)):
        if not 0 <= out[k] < math.inf:
            _refuse("a rate, which must be finite and at least 0,", out[k], x)


@inline
def fill_a(system: ProcessSystem, x: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = system.fixed_a[k]
    if system.a:
        call_to_fill(system.a, (x, system.parameters, out))
        for a in out:
            if not math.isfinite(a):
                _refuse("a, which must be finite,", a, x)


@inline
def value_of_b(system: ProcessSystem, x: Array) -> float:
    b = call_for_value(system.b, (x, system.parameters)) if system.b else system.fixed_b
    if not math.isfinite(b):
        _refuse("b, which must be finite,", b, x)
    return b


@inline
def apply_channel(system: ProcessSystem, x: Array, k: int) -> None:
    if system.move:
        call_to_move(system.move, (x, system.parameters, k))
    else:
        for n in range(len(x)):
            x[n] += system.changes[k, n]


@inline
def fill_features(system: ProcessSystem, x: Array, out: Array) -> None:
    if system.features:
        for k in range(len(out)):
            out[k] = 0.0
        call_to_fill(system.features, (x, system.parameters, out))
    else:
        out[0] = call_for_value(system.log_guide, (x, system.parameters))


@inline
def fill_successor(system: ProcessSystem, x: Array, k: int, out: Array) -> None:
    for n in range(len(x)):
        out[n] = x[n]
    apply_channel(system, out, k)


@inline
def _log_g(system: ProcessSystem, x: Array) -> float:
    total, features = 0.0, system.spare_features
    if system.guided:
        fill_features(system, x, features)
        for k in range(len(features)):
            total += system.weights[k] * features[k]
        if not math.isfinite(total):
            _refuse("log g, which must be finite,", total, x)
    return total


@outline
def _reweigh(system: ProcessSystem, x: Array, rates: Array) -> None:
    """By the parts of e^{−sa}·g(C′)/g(C) that depend on the state."""
    fill_a(system, x, system.spare_a)
    here = _log_g(system, x)
    for k in range(len(rates)):
        if rates[k] > 0:
            exponent = system.s * (system.fixed_a[k] - system.spare_a[k])
            if system.guided:
                fill_successor(system, x, k, system.spare_state)
                exponent += _log_g(system, system.spare_state) - here
            rates[k] *= math.exp(exponent)


@seam.refresh.register(ProcessSystem)
def _refresh(population: Population, i: int) -> None:
    system, x, sums = population.system, population.states[i], population.sums[i]
    rates = sums[RATES : system.n_sums]
    fill_rates(system, x, rates)
    escape = plain = 0.0
    for k in range(len(rates)):
        plain += rates[k]
        rates[k] *= system.tilt[k]
    if system.a or system.guided:
        _reweigh(system, x, rates)
    for k in range(len(rates)):
        escape += rates[k]
    if not escape < math.inf:
        _refuse("the sum of its tilted rates (check a and s)", escape, x)
    sums[ESCAPE], sums[EXCESS] = escape, escape - plain - system.s * value_of_b(system, x)
    if escape - sums[EXCESS] >= system.bound:
        _refuse("r + s·b, which must stay below clock_rate,", escape - sums[EXCESS], x)


@seam.draw_and_fire.register(ProcessSystem)
def _draw_and_fire(population: Population, i: int) -> int:
    rates = population.sums[i, RATES : population.system.n_sums]
    mark = uniform(population.random) * seam.escape(population, i)
    channel, total = 0, 0.0
    for k in range(len(rates) - 1):  # summed in the same order as the escape rate
        total += rates[k]
        channel += total <= mark
    apply_channel(population.system, population.states[i], channel)
    seam.refresh(population, i)
    return channel


@seam.log_guide.register(ProcessSystem)
def _log_guide(population: Population, i: int) -> float:
    return _log_g(population.system, population.states[i])
