"""A digest of a user's code and of all that it reads, the same in every process and after use.

One walk takes each thing apart until only numbers and text are left. A library's code is its name.
"""

import bisect
import contextlib
import copyreg
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import marshal
import pathlib
import re
import sys
from collections.abc import Iterator
from types import CodeType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from ldtools.fingerprint import CODE_DIGEST, of_code
from ldtools.origins import is_own, name_in_library, package_of, release_of

_ATOMS = (type(None), bool, int, float, complex, str, bytes)
_IMMUTABLE = (tuple, frozenset, np.generic, np.dtype)  # so it is no matter whether they are shared
_CACHES = re.compile("_.*cache|dispatch_cache|_has_canonical_format|_has_sorted_indices|_ufunc$")
_BOOKKEEPING = re.compile("__.*__|_abc_impl|_value2member_map_")  # Python's own, in a namespace
_WRAPPERS = re.compile("builtins|numba|functools._lru")  # such as `classmethod` and `njit`
_LAYOUT = ("EXTENDED_ARG", "NOP", "PUSH_NULL")  # which depends on what is compiled along with it
_PROSE = ("__doc__", "__firstlineno__")  # which the body of a class stores


def code_digest(*things: Any) -> dict[str, Any]:
    """The entry for a description. A `fault` names a part that had to be left out."""
    total, found = hashlib.blake2b(digest_size=16), {}
    versions = {"python": "{}.{}".format(*sys.version_info)}
    seen: dict[int, tuple[int, Any]] = {}  # holding the things keeps their ids apart
    stack: list[Any] = [things]
    while stack:
        if type(thing := stack.pop()) in _ATOMS:
            token = thing
        elif id(thing) in seen:
            token = ("again", seen[id(thing)][0])
        else:
            if not issubclass(type(thing), _IMMUTABLE):
                seen[id(thing)] = len(seen), thing
            try:
                parts = _parts(thing)
                stack += sorted(parts, key=_outline) if isinstance(parts, set) else parts
                if release := release_of(package := package_of(thing)):
                    versions[package] = ".".join(release.split(".")[:2])
            except Exception as error:  # only a checkpoint needs to know
                parts, found["fault"] = [], f"a {type(thing).__name__}: {error}"
            token = (type(thing).__name__, len(parts))
        total.update(marshal.dumps(token, 2))  # later formats tell equal strings apart
    return {CODE_DIGEST: {"value": total.hexdigest(), "versions": versions} | found}


def without_caches(state: Any, kind: type) -> Any:
    """The fields of an object, less those that are filled in only when it is used."""

    def is_cache(name: str) -> bool:
        declared = isinstance(inspect.getattr_static(kind, name, None), functools.cached_property)
        return declared or bool(_CACHES.match(name) and not is_own(kind))

    if type(state) is tuple and not is_own(kind):  # with those in slots
        parts = [without_caches(part, kind) for part in state]
        return tuple(parts[:-1] if parts and parts[-1] is None else parts)
    if type(state) is dict:
        return {name: part for name, part in state.items() if not is_cache(str(name))} or None
    return state


def _parts(thing: Any) -> list[Any] | set[Any]:
    if (kind := type(thing)) in (tuple, list):
        return list(thing)
    if kind in (set, frozenset):
        return set(thing)
    if kind in (dict, MappingProxyType):
        return [part for pair in thing.items() for part in pair]
    if issubclass(kind, np.number):  # for speed
        return [thing.tobytes()]
    if kind is CodeType:
        return _canonical(thing)
    overloads = _overloads(thing)
    if name := name_in_library(thing):
        return [name, *overloads]
    if inspect.isfunction(thing):
        return [*_function(thing), *overloads]
    if isinstance(thing, type):
        return [thing.__name__, kind, thing.__bases__, _members(thing)]
    if isinstance(thing, ModuleType):
        return [_members(thing)]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, enum.Enum):
        return [kind, thing.name, thing.value]
    if kind in (property, functools.cached_property):
        return [getattr(thing, name, None) for name in ("fget", "fset", "fdel", "func")]
    if _WRAPPERS.match(f"{kind.__module__}.{kind.__name__}") and hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__, _options(thing), *overloads]
    if kind.__name__ == "ClassType" and package_of(kind) == "numba":  # of a jitclass
        return [str(thing.struct)]
    return [*_reduced(thing), *overloads]


def _function(function: Any) -> list[Any]:
    given = [function.__defaults__, function.__kwdefaults__]
    if is_own(function):
        return [function.__code__, *given, _members(function), *_reads(function)]
    # A library has made it, as a decorator does.
    name = function.__globals__["__name__"], function.__code__.co_qualname
    return [name, *given, without_caches(_closure(function), type(function))]


def _members(holder: Any) -> dict[str, Any]:
    def counts(name: str, member: Any) -> bool:
        is_code = callable(member) or isinstance(member, classmethod | property)
        # From Python 3.14 on, annotations are a function that holds the whole namespace.
        return (is_code and not name.startswith("__annotate")) or not _BOOKKEEPING.fullmatch(name)

    return {name: member for name, member in sorted(vars(holder).items()) if counts(name, member)}


def _reduced(thing: Any) -> list[Any]:
    """As pickle takes it apart."""
    special = copyreg.dispatch_table.get(type(thing))
    parts: Any = special(thing) if special else thing.__reduce_ex__(4)
    if isinstance(parts, str):  # the name of a constant, or of a function in C
        if " " in parts:
            raise TypeError(f"{parts} hides what it computes")
        module = getattr(thing, "__module__", None) or ""
        file = is_own(thing) and getattr(sys.modules.get(module), "__file__", None)
        return [module, parts, file and of_code(pathlib.Path(file))]
    build, arguments, state, items, pairs = [*parts, None, None, None][:5]
    return [build, arguments, without_caches(state, type(thing)), [*(items or ()), *(pairs or ())]]


def _outline(thing: Any, depth: int = 4) -> str:
    """Enough of it to put a set in order. It may well lead back to that set."""
    if type(thing) in _ATOMS:
        return repr(thing)
    if not depth or isinstance(thing, type):
        return getattr(thing, "__name__", "")
    outlines = [_outline(part, depth - 1) for part in _parts(thing)]
    return f"({', '.join(sorted(outlines) if type(thing) in (set, frozenset) else outlines)})"


def _canonical(code: CodeType) -> list[Any]:
    """Its arguments, handlers and steps, without docstrings, its file or its lines."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction, following: dis.Instruction) -> Any:
        if following.opname == "STORE_NAME" and following.argval in _PROSE:
            return None
        if step.opcode in dis.hasjrel:
            return bisect.bisect_left(offsets, step.argval)
        return code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval

    handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    parts: list[Any] = [code.co_argcount, *inspect.getargs(code)]
    parts += [bisect.bisect_left(offsets, offset) for one in handlers for offset in one[:3]]
    for step, following in itertools.pairwise([*steps, steps[-1]]):
        parts += step.opname.replace("METHOD", "ATTR"), argument(step, following)
    return parts


def _closure(function: Any) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return found


def _reads(function: Any, code: CodeType | None = None) -> Iterator[Any]:
    """What it and its inner code take from outside. Of `config.rate`, that is the rate alone."""
    code, outside = code or function.__code__, function.__globals__
    scopes = dict.fromkeys(("LOAD_GLOBAL", "LOAD_NAME"), outside)
    scopes |= dict.fromkeys(("LOAD_DEREF", "LOAD_CLASSDEREF"), _closure(function))
    scopes["LOAD_FROM_DICT_OR_DEREF"] = scopes["LOAD_DEREF"]
    for k, step in enumerate(steps := _steps(code)):
        if step.opname in scopes and step.argval in scopes[step.opname]:
            yield step.argval, _followed(scopes[step.opname][step.argval], steps[k + 1 :])
        elif step.opname == "IMPORT_NAME" and ((up := steps[k - 2].argval) or is_own(step.argval)):
            with contextlib.suppress(ImportError):  # which the function may expect
                names = steps[k - 1].argval or ()
                module = __import__(step.argval, outside, {}, names or ["__name__"], up)
                yield [getattr(module, name, None) for name in names] or module
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _reads(function, inner)


def _overloads(function: Any) -> list[Any]:
    """What numba has been told to compile in its place."""
    if "numba" not in sys.modules or not callable(function):  # numba is slow to load
        return []
    from ldtools.jit.snapshot import overloads_of

    return [(one._overload_func, one._jit_options) for one in overloads_of(function)]


def _options(wrapper: Any) -> list[Any]:
    """Those of a compiled function which decide what it computes."""
    given = getattr(wrapper, "targetoptions", {})
    found = [given.get("error_model"), given.get("fastmath")]
    found += [str(getattr(wrapper, name, None)) for name in ("locals", "_sig")]
    if not getattr(wrapper, "_can_compile", True) or getattr(wrapper, "_frozen", False):
        found.append(str(getattr(wrapper, "nopython_signatures", None) or wrapper.types))
    return found


def _followed(value: Any, steps: list[dis.Instruction]) -> Any:
    for step in steps:
        if not (isinstance(value, ModuleType) and step.opname in ("LOAD_ATTR", "LOAD_METHOD")):
            break
        part = getattr(value, step.argval, None)
        if not (is_own(value) or isinstance(part, ModuleType) or _overloads(part)):
            break  # the step itself names it
        value = part
    return value


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _LAYOUT]
