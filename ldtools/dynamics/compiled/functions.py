"""The user's functions of a Process, typed so that kernels which call them stay cached."""

import functools
from typing import Any

import numba
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from ldtools.checks import Array
from ldtools.dynamics.compiled.jit import Function
from ldtools.errors import InputError

_STATE, _REALS = types.int64[::1], types.float64[::1]
_FILLS, _GIVES = types.void(_STATE, _REALS, _REALS), types.float64(_STATE, _REALS)
SIGNATURES = {
    "rates": _FILLS,
    "a": _FILLS,
    "features": _FILLS,
    "b": _GIVES,
    "log_guide": _GIVES,
    "move": types.void(_STATE, _REALS, types.int64),
}
_USAGE = {_FILLS: "(x, p, out) and fill out", _GIVES: "(x, p) and return a number"}


def compile_function(name: str, function: Any) -> Function:
    source = function.py_func if isinstance(function, Dispatcher) else function
    if not hasattr(source, "__code__"):
        raise TypeError(f"{name} must be a function, not {function!r}")
    signature = SIGNATURES[name]
    cached = isinstance(function, Dispatcher) and function.stats.cache_path is not None
    try:
        return _compile(source, signature, cached)
    except (NumbaError, TypeError) as error:
        usage = _USAGE.get(signature, "(x, p, k) and change x")
        raise InputError(f"{name} must take {usage}, and numba must compile it: {error}") from None


def _compile(source: Function, signature: Any, cached: bool) -> Function:
    # Checking bounds turns a slip of an index into an error, where it would corrupt memory.
    return numba.njit(signature, nogil=True, boundscheck=True, cache=cached)(source)


@functools.cache
def absent(name: str) -> Function:
    """A stand-in, never called, for a function that the user did not give."""
    signature = SIGNATURES[name]
    stand_in = _gives if signature == _GIVES else _does
    try:
        return _compile(stand_in, signature, cached=True)
    except RuntimeError:  # nowhere to write a cache
        return _compile(stand_in, signature, cached=False)


def _gives(x: Array, p: Array) -> float:
    return 0.0


def _does(x: Array, p: Array, other: Any) -> None:
    pass
