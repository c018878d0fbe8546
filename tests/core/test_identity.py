"""Code that can give other numbers has another description, and the same code always the same."""

import collections
import dataclasses
import enum
import functools
import importlib
import json
import linecache
import operator
import os
import subprocess
import sys
import threading
import types
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from numba.extending import overload
from scipy import interpolate, sparse, stats

import ldtools as ld
from ldtools.core.averages import Averages
from ldtools.fingerprint import CODE_DIGEST
from ldtools.storage.attributes import difference

RUN = {"s": 0.3, "N_c": 5, "T": 2, "seed": 1}
WIDTH = 1.0


def using(thing, use):
    def step(x, rng):
        return x, use(thing) + rng.normal()

    return ld.Simulator(step, initial=0.0)


def described(model):
    return json.loads(json.dumps(model.describe()))


def assert_told_apart(one, other):
    """Also by a checkpoint, for which comments do not count."""
    assert '"fault"' not in json.dumps([one, other])
    assert difference("model", one, other)


def graph(k):
    return pytest.importorskip("networkx").star_graph(k)


def spike(k):
    return np.r_[np.zeros(1000), k, np.zeros(1000)]


def scaled(k):
    return lambda: k


def module_with(k):
    module = types.ModuleType("settings")
    module.k = k
    return module


def wrapped(k):
    @functools.wraps(inner := scaled(1))
    def wrapper():
        return k * inner()

    return wrapper


def namesakes(k):
    first, second = scaled(str(k)), scaled("2")
    return lambda: float(first() + second())


def subclass(k):
    class Base:
        def value(self):
            return k

    class Derived(Base):
        pass

    return Derived()


def with_attribute(k):
    class Settings:
        rate = k

    return Settings()


def enumerated(k):
    class Settings(enum.Enum):
        RATE = k

    return Settings


class Lazy:
    def __init__(self, k):
        self.k, self.me = k, self

    @functools.cached_property
    def twice(self):
        return 2 * self.k


def ring(k):
    """Only their addresses order the members of these sets."""
    nodes = [Lazy(k * n) for n in range(6)]
    for n, node in enumerate(nodes):
        node.neighbours = {nodes[n - 1], nodes[n - 2]}
    return set(nodes)


def dressed(k):
    return functools.update_wrapper(functools.partial(abs, k), abs)


def call(function):
    return function()


# How to make one from a number, and how a step uses it.
THINGS = {
    "frozen": (lambda k: stats.norm(0, k), lambda x: x.rvs(random_state=1) + x.std()),
    "discrete": (stats.poisson, lambda x: x.rvs(random_state=1) + x.ppf(0.5) + x.entropy()),
    "method": (lambda k: stats.norm(0, k).std, call),
    "kde": (lambda k: stats.gaussian_kde([0, k, 5]), lambda x: x(0.5)[0]),
    "sparse": (lambda k: sparse.csr_array([[k, 1.0]]), lambda x: x[0, 0] + x.max()),
    "spline": (lambda k: interpolate.CubicSpline([0, 1, 2], [k] * 3), lambda x: x(0.5)),
    "polynomial": (lambda k: np.poly1d([k]), lambda x: x(0.5)),
    "namespace": (lambda k: types.SimpleNamespace(w=spike(k)), lambda x: x.w[1000]),
    "deque": (lambda k: collections.deque([spike(k)]), lambda x: x[0][1000]),
    "series": (lambda k: pd.Series([k], ["a"]), lambda x: x["a"]),
    "dates": (lambda k: pd.Series(k, pd.date_range("2020", periods=2)), lambda x: x["2020-01-01"]),
    "frame": (lambda k: pd.DataFrame({"a": [k], "b": "c"}), lambda x: x.a[0]),
    "graph": (graph, lambda x: x.degree[0] + len(x.edges)),
    "mask": (lambda k: np.ma.array([1.0, 1.0], mask=[0, k > 1], fill_value=1), np.ma.sum),
    "objects": (lambda k: np.array([[k], None], object), lambda x: x[0][0]),
    "zeros": (lambda k: np.zeros(2, int if k > 1 else float), lambda x: np.full_like(x, 0.5)[0]),
    "index": (lambda k: [0, 1] if k > 1 else (0, 1), lambda x: np.eye(2)[x].sum()),
    "default": (lambda k: collections.defaultdict(scaled(k)), lambda x: x.default_factory()),
    "set": (lambda k: ({"a", "b", "c", str(k)},), lambda x: "1" in x[0]),
    "functions": (lambda k: (scaled(k),), lambda x: x[0]()),
    "one line": (lambda k: [lambda: 1, lambda: 3][k > 1], call),
    "ufunc": (lambda k: np.sin if k > 1 else np.cos, lambda x: x(1)),
    "partial": (lambda k: functools.partial(abs, k), call),
    "wrapper": (wrapped, call),
    "namesakes": (namesakes, call),
    "module": (module_with, lambda x: x.k),
    "base": (subclass, lambda x: x.value()),
    "attribute": (with_attribute, lambda x: x.rate),
    "enum": (enumerated, lambda x: x.RATE.value),
    "ring": (ring, lambda x: sum(node.twice for node in x)),
    "dressed": (dressed, call),
    "cached": (lambda k: functools.cache(scaled(k)), call),
    "vectorised": (lambda k: np.vectorize(lambda y: k * y, otypes=[float]), lambda x: x(1)),
    "lazy": (Lazy, lambda x: x.twice),
    "options": (lambda k: numba.njit("f4()" if k > 1 else "f8()")(scaled(0.1)), call),
}


@pytest.mark.parametrize("name", THINGS)
def test_what_a_step_reads_is_told_apart_and_stays_the_same_after_use(name):
    make, use = THINGS[name]
    one, other = make(1), make(3)
    before = described(using(one, use))
    assert_told_apart(before, described(using(other, use)))
    assert use(one) != use(other)
    assert described(using(one, use)) == before == described(using(make(1), use))


@pytest.mark.slow
def test_a_description_is_the_same_in_every_process():
    program = (
        "from tests.core.test_identity import *\n"
        "steps = [using(make(1), use) for make, use in THINGS.values()]\n"
        "steps += [typed(cell, 1) for cell in CELLS]\n"
        "print(json.dumps(list(map(described, steps)), indent=0))"
    )
    root = Path(__file__).parents[2]
    one, other = (
        subprocess.check_output(
            [sys.executable, "-c", program], cwd=root, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert one.splitlines() == other.splitlines()


class Walker:
    def step(self, x, rng):
        return x, WIDTH * rng.normal()


def test_a_checkpoint_knows_a_global_that_a_method_reads(tmp_path, monkeypatch):
    ld.simulate(first := ld.Simulator(Walker().step, initial=0.0), **RUN, checkpoint=tmp_path)
    monkeypatch.setitem(globals(), "WIDTH", 3.0)
    with pytest.raises(ld.InputError, match="another study: something that the code of the model"):
        ld.simulate(ld.Simulator(Walker().step, initial=0.0), **RUN, checkpoint=tmp_path)
    with pytest.raises(ld.InputError, match="has changed since it was built"):
        ld.simulate(first, **RUN, checkpoint=tmp_path)


def test_only_what_others_change_makes_a_simulator_stale(tmp_path, monkeypatch):
    buffer = np.zeros(1)

    def buffered(x, rng):
        return x, rng.standard_normal(out=buffer)[0]

    def transposes(x, rng):
        return x, rng.normal(size=1).T[0]

    for step in (buffered, transposes):
        monkeypatch.setitem(globals(), "T", 1)
        model, call = ld.Simulator(step, initial=0.0), {"checkpoint": tmp_path / step.__name__}
        first = ld.simulate(model, **RUN, **call)
        monkeypatch.setitem(globals(), "T", 2)
        assert ld.simulate(model, **RUN, **call).identical(first)


CELLS = [
    "def step(x, rng): return x, sum(K * y for y in rng.normal(size=2))",
    "def step(x, rng): return x, (lambda: K)() * rng.normal() * ('a' in {'a', 'b', 'c'})",
    "def step(x, rng): return x, (lambda: dict(aK=1).get('a1', 2))() * rng.normal()",
    "class Step:\n def __call__(self, x, rng): return x, K * rng.normal()\nstep = Step()",
    "class Step:\n def go(self, x, rng, k=K): return x, k * rng.normal()\nstep = Step().go",
    "class Noise:\n k = property(lambda _: K)\nnoise = Noise()\n"
    "def step(x, rng): return x, noise.k * rng.normal()",
    "@dataclasses.dataclass\nclass Noise:\n k: float\nnoise = Noise(K)\n"
    "def step(x, rng): return x, noise.k * rng.normal()",
    "@dataclasses.dataclass(slots=True)\nclass Noise:\n k: float = K\n"
    "def step(x, rng): return x, Noise().k * rng.normal()",
]


def typed(cell, k, file="<stdin>"):
    """A notebook keeps the text of its cells, in which `inspect` finds functions but no class."""
    text, space = cell.replace("K", str(k)) + "\n", {"__name__": "__main__"}
    if file != "<stdin>":
        linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    exec(compile(text, file, "exec"), space := space | {"dataclasses": dataclasses})
    return ld.Simulator(space["step"], initial=0.0)


@pytest.mark.parametrize("cell", CELLS, ids=range(len(CELLS)))
@pytest.mark.parametrize("file", ["<stdin>", "<cell>"])
def test_code_without_a_file_is_told_apart(cell, file):
    one, again, other = (described(typed(cell, k, file)) for k in (1, 1, 3))
    assert one == again
    assert_told_apart(one, other)


def test_prose_and_lines_do_not_count():
    bare = "class Step:\n def __call__(self, x, rng):\n  return x, K * rng.normal()\nstep = Step()"
    told = "\n# Why.\n" + bare.replace(":\n ", ":\n 'So.'\n ", 1).replace("):", "):\n  'So.'\n")
    one, other = described(typed(bare, 1)), described(typed(told, 1, "<cell>"))
    assert one[CODE_DIGEST] == other[CODE_DIGEST]


def test_a_process_is_known_by_the_overloads_that_it_calls():
    def description(k):
        def rate():
            raise NotImplementedError

        def rates(x, p, out):
            out[0] = rate()

        overload(rate)(lambda: lambda: k)
        return described(ld.Process(rates, [[0]], initial=[0]))

    one, again, other = map(description, (1.0, 1.0, 3.0))
    assert one == again
    assert_told_apart(one, other)


def test_a_checkpoint_goes_on_under_another_version_of_a_library(tmp_path, monkeypatch):
    def run(law):
        return ld.simulate(using(law, lambda x: x.std()), **RUN, checkpoint=tmp_path)

    first, law = run(stats.norm()), stats.norm()
    law.field_of_a_later_version = None
    with pytest.raises(ld.InputError, match="reads differs"):
        run(law)
    monkeypatch.setattr("ldtools.core.user_code.digest.release_of", lambda package: "99.0.1")
    with pytest.warns(ld.ReliabilityWarning, match=r"scipy [\d.]+ and 99\.0\b.*only their text"):
        assert run(law).identical(first)
    with pytest.raises(ld.InputError, match=r"model\.functions\.step is .* perhaps only because"):
        run(stats.poisson(1))


def test_a_file_that_was_edited_after_its_import_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    (file := tmp_path / "edited_step.py").write_text("def step(x, rng):\n    return x, 1\n")
    old = (module := importlib.import_module("edited_step")).step
    file.write_text("def step(x, rng):\n    return x, 30\n")
    new = importlib.reload(module).step
    assert_told_apart(*(described(ld.Simulator(step, initial=0)) for step in (old, new)))


def test_a_module_that_a_step_imports_is_read(monkeypatch):
    def step(x, rng):
        from settings import k

        return x, k * rng.normal()

    def description(k):
        monkeypatch.setitem(sys.modules, "settings", module_with(k))
        return described(ld.Simulator(step, initial=0.0))

    assert_told_apart(description(1), description(3))


@pytest.mark.slow
def test_a_densely_linked_object_is_described_at_once():
    nodes = [Lazy(k) for k in range(30)]
    for node in nodes:
        node.neighbours = list(nodes)
    before = described(using(nodes[0], id))
    nodes[17].k = 0
    assert_told_apart(before, described(using(nodes[0], id)))


def test_a_checkpoint_refuses_what_cannot_be_described(tmp_path):
    model = using(types.SimpleNamespace(lock=threading.Lock()), bool)
    assert np.isfinite(ld.simulate(model, **RUN).psi).all()
    with pytest.raises(ld.InputError, match=r"its model reads .* cannot be described \(a lock"):
        ld.simulate(model, **RUN, checkpoint=tmp_path)
    averages = {"n": np.frompyfunc(abs, 1, 1)}
    with pytest.raises(ld.InputError, match=r"its averages reads .* cannot be described"):
        ld.biased(ld.Chain([[1.0]]), 0.1, averages=averages, checkpoint=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "make",
    [
        lambda k: functools.partial(np.dot, spike(k)),
        lambda k: interpolate.CubicSpline([0, 1, 2], [k] * 3),
        lambda k: lambda x, law=stats.norm(0, k): law.pdf(x),  # noqa: B008
        lambda k: operator.methodcaller("dot", spike(k)),
    ],
)
def test_averages_are_told_apart(make):
    functions = [make(k) for k in (1, 1, 3)]
    one, again, other = (Averages(ld.Chain([[1.0]]), {"f": f}).describe() for f in functions)
    assert one == again
    assert_told_apart(one, other)
