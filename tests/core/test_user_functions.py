"""A user's function gives the numbers that it would in plain Python, or the run says why not."""

import copy
import ctypes
import importlib
import multiprocessing
import pickle
import types
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from numba.experimental import jitclass
from numba.extending import overload, register_jitable
from scipy import special

import ldtools as ld
from ldtools.core.user_code.text import other_reads, source

config = types.ModuleType("config")
K = 1.0


def rate_of(function, n, **more):
    """That of a Poisson counter."""
    model = ld.Process(function, [[0]], initial=[n], parameters=[float(n)], **more)
    return model.jumps_from(model.starts).rate[0]


@numba.njit
def cube(n):
    total = 1
    for k in range(3):
        total *= n - k
    return total


@numba.njit("float64(float64)")
def declared_cube(n):
    return n**3


def hill(x, p, out):
    out[0] = x[0] ** 4 / (p[0] ** 4 + x[0] ** 4)


def by_helper(x, p, out):
    out[0] = cube(x[0])


def on_arrays(x, p, out):
    out[0] = (x**2).prod() * np.prod(x)


def by_call(x, p, out):
    out[0] = np.power(x[0], 3)


def inverse_square(x, p, out):
    out[0] = x[0] ** (len(x) - 3)


@pytest.mark.parametrize(
    ("function", "small"),
    [
        (hill, 0.5),
        (by_helper, 60),
        pytest.param(on_arrays, 125, marks=pytest.mark.slow),
        (by_call, 125),
    ],
)
def test_an_integer_that_would_wrap_stops_the_run(function, small):
    model = ld.Process(function, [[3_000_000]], initial=[5], parameters=[5.0])
    assert model.jumps_from(model.starts).rate == small
    with pytest.raises(ld.SimulationError, match=r"passed 2\*\*63"):
        ld.simulate(model, 0.1, 2, 1000)


@pytest.mark.slow
def test_negative_powers_and_indices():
    def indexed(x, p, out):
        out[x[0] * 2 - 4] = x[0] ** -1 + p[x[0] - 2] + declared_cube(x[0] * 10**7)

    assert rate_of(indexed, 2) == 0.5 + 2 + 8e21
    with pytest.raises(ld.InputError, match="negative power"):
        rate_of(inverse_square, 2)


def test_a_function_may_not_change_what_clones_share():
    def counts(x, p, out):
        out[0] = 1.0
        if x[0] > 2:
            p[0] += 1

    def moves(x, p, out):
        x[0] += 1

    def restores(x, p, out):
        x[0] += 1
        out[0] = x[0]
        x[0] -= 1

    with pytest.raises(ld.SimulationError, match="rates has changed p"):
        ld.simulate(ld.Process(counts, [[1]], initial=[0], parameters=[1]), 0.1, 2, 100)
    with pytest.raises(ld.InputError, match="rates has changed x"):
        rate_of(moves, 1)
    assert rate_of(restores, 1) == 2


@numba.njit
def constant():
    return K


def test_a_helper_reads_its_constants_anew(monkeypatch):
    def rates(x, p, out):
        out[0] = constant()

    assert constant() == rate_of(rates, 1) == 1
    monkeypatch.setitem(globals(), "K", 2.0)
    assert rate_of(rates, 1) == 2


def test_a_checkpoint_knows_a_constant_in_another_module(tmp_path):
    def rates(x, p, out):
        out[0] = config.rate

    config.rate = 1.0
    ld.simulate(ld.Process(rates, [[0]], initial=[0]), 0.5, 2, 1, checkpoint=tmp_path)
    config.rate = 2.0
    with pytest.raises(ld.InputError, match=r"config\.rate in rates is '1\.0' there"):
        ld.simulate(ld.Process(rates, [[0]], initial=[0]), 0.5, 2, 1, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("body", "one", "other"),
    [
        ("[C * y for y in x][0]", 1.0, 2.0),
        ("C == 'fast'", "fast", "slow"),
        ("C[0][700]", (np.zeros(2000),), (np.eye(1, 2000, 700)[0],)),
        ("C.rate", type("Settings", (), {"rate": 1}), type("Settings", (), {"rate": 2})),
        ("C(x)", lambda x, k=1: k, lambda x, k=2: k),
    ],
)
def test_identity_covers_all_that_is_read(body, one, other):
    def identity(value):
        function = eval(f"lambda x: {body}", {"C": value})
        return source(function), other_reads(function)

    assert identity(one) == identity(one) != identity(other)


def test_edits_of_a_module_of_cached_functions(tmp_path, monkeypatch):
    """A comment does not spoil a checkpoint, and a constant elsewhere leaves no stale cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    head = "import numba, my_rate\n@numba.njit(cache=True)\ndef rates(x, p, out):\n"
    (tmp_path / "my_rate.py").write_text("value = 1.0\n")

    def run(text=None, **more):
        if text:
            (tmp_path / "my_model.py").write_text(head + text)
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module("my_model"))
        return ld.simulate(ld.Process(module.rates, [[0]], initial=[0]), 0.5, 2, 1, t=1, **more)

    first = run("    out[0] = my_rate.value\n", checkpoint=tmp_path / "kept")
    again = run("    # why\n    out[0] = my_rate.value  # so\n", checkpoint=tmp_path / "kept")
    assert again.identical(first)
    importlib.import_module("my_rate").value = 2.0
    assert run().psi == pytest.approx(2 * first.psi.item())


@numba.njit(error_model="numpy")
def saturation(n):
    return 1.0 / (1.0 + (2.0 / n) ** 2)


@numba.njit
def applied(function, n):
    return function(n)


@register_jitable
def jitable_inverse(n):
    return n**-1


def overloaded_inverse(n):
    raise NotImplementedError


@overload(overloaded_inverse, inline="always")
def _(n):
    return lambda n: K * n**-1


@overload(special.exprel)
def _(n):
    return lambda n: K * n**-1  # not the true function, so that it shows


@jitclass([("n", numba.int64)])
class Box:
    def __init__(self, n):
        self.n = n

    def prod(self):
        return self.n / 4


def with_text(x, p, out):
    if x[0] < 0:
        raise ValueError(f"the count {x[0]} is negative")
    out[0] = 0.5


def with_out(x, p, out):
    np.multiply(x, x, out)
    out /= 4 * np.prod(a=x)


@numba.njit(error_model="numpy")
def with_own_options(x, p, out):
    out[0] = 0.5 + 1 / (1 / (p[0] - 2))


def with_default(x, p, out, rate=0.5):
    out[0] = rate


def giving(value):
    value = numba.njit(value)

    def rates(x, p, out):
        out[0] = value(x[0])

    return rates


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        with_text,
        with_out,
        with_own_options,
        with_default,
        pytest.param(giving(lambda n: 0.5 + saturation(n - 2.0)), id="error_model"),
        pytest.param(giving(lambda n: jitable_inverse(n)), id="register_jitable"),
        pytest.param(giving(lambda n: overloaded_inverse(n)), id="overload"),
        pytest.param(giving(lambda n: special.exprel(n)), id="overload of a library"),
        pytest.param(giving(lambda n: applied(lambda m: m**-1, n)), id="inner function"),
        pytest.param(giving(lambda n: Box(n).prod()), id="jitclass"),
    ],
)
def test_what_numba_compiles_works_and_is_checked(function):
    assert rate_of(function, 2) == 0.5


TABLE = np.ones(200_000)  # numba does not copy one so large


@numba.njit
def factorial(n, first=1):
    return first if n < 2 else n * factorial(n - 1, first)


@numba.vectorize(["float64(float64)"])
def vectorised(y):
    return K * y


def reads_much(x, p, out):
    n = x[0] + 2
    helpers = jitable_inverse(n) + overloaded_inverse(n) + special.exprel(n) + vectorised(1 / n)
    out[0] = (n**-1 + helpers) * config.rate * TABLE[0] * constant() * factorial(2, 1)


def on_copies(x, p, out):
    x[0] += 2
    out[0] = 10 * K * x[0] ** -1
    x[0] -= 2


def drift(x, p, out):
    out[0] = 10 * K * (len(x) + 1) ** -1


def first_values(pickled):
    found = []
    for model in pickle.loads(pickled):
        (function,) = model.functions.values()
        function(model.starts[0].copy(), np.zeros(0), out := np.zeros(1))
        found.append(out[0])
    return found


@pytest.mark.slow
def test_a_copy_of_a_model_runs_the_code_that_was_built(monkeypatch):
    monkeypatch.setitem(globals(), "K", 2.0)  # which a worker that imported this file would miss
    monkeypatch.setitem(globals(), "TABLE", TABLE.copy())
    config.rate = 0.3125
    models = [ld.Process(f, [[0]], initial=[0]) for f in (reads_much, on_copies)]
    models.append(ld.Diffusion(drift, 1.0, initial=[0.0]))
    monkeypatch.setitem(globals(), "K", 7.0)
    config.rate = TABLE[0] = 7.0
    assert models[0].jumps_from(models[0].starts).rate == 5
    pickled = pickle.dumps(copy.deepcopy(models))
    assert first_values(pickle.dumps(pickle.loads(pickled))) == [5, 10, 10]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(first_values, pickled).result() == [5, 10, 10]


@pytest.mark.slow
def test_what_cannot_be_pickled_is_imported_or_else_named():
    model = ld.Process(giving(lambda n: Box(n).prod()), [[0]], initial=[2])
    assert first_values(pickle.dumps([model])) == [0.5]
    in_c = numba.cfunc("float64(float64)")(lambda y: y / 4)
    pointer = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(in_c.address)
    model = copy.deepcopy(ld.Process(giving(lambda n: pointer(n)), [[0]], initial=[2]))
    assert model.jumps_from(model.starts).rate == 0.5
    with pytest.raises(ld.InputError, match=r"rates reads something that cannot be sent.*ctypes"):
        pickle.dumps(model)
