"""Several named observables, for every kind of model and every call."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import ldtools as ld
from ldtools.cli.main import main
from ldtools.study.convexity import made_convex
from tests.known import reservoirs

S = {"hot": [-0.4, 0.0, 0.7], "cold": [0.0, 0.3]}
BOTH = ld.model("asep", L=8, N=3, q=0.4, observable=["current", "activity"])


@pytest.mark.slow
@pytest.mark.parametrize("model", reservoirs.WRITINGS)
def test_a_level_between_two_reservoirs(model):
    found = ld.exact(model(), S)
    assert found.psi.dims == ("s_hot", "s_cold") and "observable" not in found
    xr.testing.assert_allclose(found.psi, reservoirs.psi(found.s_hot, found.s_cold), atol=1e-12)
    slope = reservoirs.psi(found.s_hot + 1e-30j, found.s_cold).imag / 1e-30
    xr.testing.assert_allclose(found.observable_hot, -slope, atol=1e-10)
    xr.testing.assert_allclose(found.observable_cold, slope, atol=1e-10)


@pytest.mark.parametrize("model", reservoirs.WRITINGS)
def test_cloning_takes_them(model):
    found = ld.estimate(model(), {"hot": -0.4, "cold": 0.3}, rtol=1e-3, seed=1)
    assert found.reliable and abs(found.psi - reservoirs.psi(-0.4, 0.3)) < 4 * found.psi_err + 1e-12


def test_arrays_on_one_dimension_are_a_path(tmp_path):
    u = xr.DataArray([-0.5, 0.0, 0.25, 1.0], {"u": [5, 6, 7, 8]})
    found = ld.solve(reservoirs.chain(), {"hot": u, "cold": -2 * u}, checkpoint=tmp_path)
    assert found.psi.dims == ("u",) and found.u.values.tolist() == [5, 6, 7, 8]
    np.testing.assert_allclose(found.psi, reservoirs.psi(u, -2 * u), atol=1e-12)
    xr.testing.assert_equal(ld.load(tmp_path), found)


@pytest.mark.slow
def test_dmrg_gives_each_mean():
    rates = {"p": 1, "q": 0.3, "alpha": 0.6, "beta": 0.5, "gamma": 0.1}
    model = ld.model("open_asep", L=8, **rates, observable=["current", "activity", "occupation"])
    s = {"current": [-0.3, 0.2], "activity": 0.1, "occupation": -0.05}
    found, truth = ld.dmrg(model, s), ld.exact(model, s)
    for name in ("psi", "observable_current", "observable_activity", "observable_occupation"):
        assert (abs(found[name] - truth[name]) < 3 * found[f"{name}_err"] + 1e-10).all()
        assert (found[f"{name}_err"] < 1e-3).all()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([ld.Chain, ld.DiscreteChain]))
def test_a_point_is_the_weighted_sum_at_s_1(seed, kind):
    rng = np.random.default_rng(seed)
    rates, (a, c), b, (x, y) = (
        rng.dirichlet([1] * 4, 4),
        rng.normal(size=(2, 4, 4)),
        *rng.normal(size=(1, 4)),
        rng.normal(size=2),
    )
    found = ld.exact(kind(rates, {"x": a, "y": c}, {"y": b}), {"x": x, "y": y})

    def psi(x, y):
        return float(ld.exact(kind(rates, x * a + y * c, y * b), 1).psi)

    assert found.psi == pytest.approx(psi(x, y), abs=1e-10)
    assert found.observable_y == pytest.approx(
        (psi(x, y - 1e-5) - psi(x, y + 1e-5)) / 2e-5, abs=1e-6
    )


def test_a_may_vary_with_position():
    """The current through one bond has the ψ of the mean current through all."""

    def ring(a):
        rules = [ld.Rule("10", "01", a=a), ld.Rule("01", "10", 0.4, a=-a)]
        return ld.Lattice(6, rules, initial="110100")

    truth = float(ld.exact(ring(1 / 6), -0.8).psi)
    for call, options in ((ld.exact, {}), (ld.dmrg, {}), (ld.estimate, {"seed": 1})):
        found = call(ring(np.eye(6)[2]), -0.8, **options)
        assert abs(found.psi - truth) < 4 * found.get("psi_err", 0) + 1e-10


@pytest.mark.slow
def test_a_diffusion_with_a_function_among_them():
    def drift(x, p, out):
        out[0] = -p[-1] * x[0]

    b = {"square": lambda x, p: len(p) * x[0] ** 2, "place": lambda x, p: x[0], "time": 1.0}
    model = ld.Diffusion(drift, 1.0, initial=[0.0], b=b, parameters=[2.0])
    found = ld.exact(model, {"square": 1.5, "place": 0.7, "time": 0.25})
    assert found.psi == pytest.approx((2 - 7**0.5) / 2 + 0.7**2 / 14 - 0.25, abs=1e-6)
    assert abs(found.observable_place + 0.1) < 4 * found.observable_place_err < 1e-3


def test_a_step_may_return_a_mapping():
    def step(state, rng):
        return state + rng.random(), {"x": rng.normal(), "y": rng.normal(1.0)}

    model = ld.Simulator(step, initial=0.0)
    runs = ld.simulate(model, {"x": 0.3, "y": -0.4}, 200, 20, 8, t=20, seed=1).psi
    assert abs(runs.mean() - 0.525) < 4 * runs.std(ddof=1) / 8**0.5 < 0.03


@pytest.mark.slow
def test_biased_gives_each_mean():
    s = {"current": -0.3, "activity": 0.2}
    found, truth = ld.biased(BOTH, s, rtol=0.02, seed=1), ld.exact(BOTH, s)
    assert (
        abs(found.observable_current - truth.observable_current)
        < 4 * found.observable_current_err
        < 0.1
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: ld.exact(BOTH, {"current": [0.1, 0.2], "activity": [0.0, 0.3]}),
        lambda: ld.solve(reservoirs.chain(), S),
        lambda: ld.estimate(BOTH, {"current": [0.1, 0.2]}, rtol=0.01, seed=1),
        lambda: ld.simulate(BOTH, {"activity": [0.1, 0.2]}, 20, 2, 2, seed=1),
        lambda: ld.cumulants(BOTH, 2),
        lambda: ld.distribution(ld.model("two_state", c=0.3), 2.0, [1, 3]),
        lambda: ld.solve(ld.model("two_state", c=0.3), [0.2, 0.4], t=[1, 2]),
    ],
)
def test_results_are_stored_and_rerun(call, tmp_path):
    ld.save(found := call(), tmp_path / "found.nc")
    xr.testing.assert_allclose(ld.rerun(ld.load(tmp_path / "found.nc")), found)


def test_grids_combine():
    parts = [ld.exact(BOTH, {"current": s, "activity": [0.0, 0.3]}) for s in (0.1, 0.2)]
    whole = ld.exact(BOTH, {"current": [0.1, 0.2], "activity": [0.0, 0.3]})
    xr.testing.assert_allclose(ld.combine(parts).psi.transpose(*whole.psi.dims), whole.psi)


@pytest.mark.slow
def test_sums_of_functions_travel_to_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = ld.exact(reservoirs.process(), S, executor=executor)
    xr.testing.assert_allclose(found.psi, reservoirs.psi(found.s_hot, found.s_cold), atol=1e-12)


def test_a_study_file(tmp_path, capsys):
    (study := tmp_path / "study.toml").write_text(
        '[model]\nshape = 1\ninitial = "0"\nrules = [{before = "0", after = "1", a = {up = 1}},\n'
        '{before = "1", after = "0", a = {down = 1}}]\n'
        "[grid]\ns = {up = {first = -1, last = 1, count = 3}, down = 0.5}\n"
    )
    assert not main(["run", str(study)])
    assert "s_up" in capsys.readouterr().out
    found = ld.load(tmp_path / "study.nc")
    np.testing.assert_allclose(found.psi, np.expm1(-(found.s_up + 0.5) / 2))


def test_convexity_is_checked_off_the_origin():
    def rows(values):
        verdict = {"psi_err": 1e-6, "psi_floor": -np.inf, "reliable": True}
        return {float(k - 1): verdict | {"psi": psi} for k, psi in enumerate(values)}

    assert all(row["reliable"] for row in made_convex(rows([3, 2, 3]), scalar=False).values())
    assert not all(row["reliable"] for row in made_convex(rows([1, 2, 1]), scalar=False).values())


def test_the_joint_rate_function_of_two_poisson_processes():
    rules = [
        ld.Rule(old, new, rate, {name: 1})
        for old, new in ("01", "10")
        for name, rate in (("x", 1), ("y", 2))
    ]
    s = np.linspace(-1, 1, 11)
    found = ld.exact(ld.Lattice(1, rules, initial="0"), {"x": s, "y": s})
    rates = ld.rate_function(found)
    x, y = rates.observable_x, rates.observable_y
    np.testing.assert_allclose(
        rates.rate, x * np.log(x) - x + y * np.log(y / 2) - y + 3, atol=1e-10
    )
    ratio = ld.analysis.ratio_rate_function(found, "x", "y", eta := np.array([0.3, 0.5, 1.0]))
    truth = 3 - (1 + eta) * (2 / eta**eta) ** (1 / (1 + eta))
    assert (abs(ratio.rate - truth) < ratio.rate_err).all() and ratio.rate_err.max() < 1e-3
    with pytest.warns(ld.ReliabilityWarning, match="beyond the grid"):
        assert not ld.analysis.ratio_rate_function(found, "x", "y", 0.05).reliable
    assert len(ld.plots.psi(found).lines) == 11


def leaky_engine(leak):
    """Its rules, and its ψ from a matrix."""
    jumps = [
        (0, 1, -1.5, 1, 0, 3),
        (1, 0, 2, 1, 1, 0),
        (0, 2, -1, leak, 0, 2),
        (2, 0, 2, leak, 0, 0),
    ]
    jumps += [(j, i, -entropy, k, -work, -heat) for i, j, entropy, k, work, heat in jumps]
    rules, matrix = [], np.zeros((3, 3, len(jumps)))
    for n, (i, j, entropy, k, work, heat) in enumerate(jumps):
        matrix[i, j, n] = rate = k * np.exp(entropy / 2)
        rules.append(ld.Rule(str(i), str(j), rate, {"work": work, "heat": heat}))

    def psi(*s):
        tilted = matrix @ np.exp(-np.array(jumps)[:, 4:] @ s)
        return np.linalg.eigvals(tilted - np.diag(matrix.sum(axis=(1, 2)))).real.max()

    return ld.Lattice(1, rules, initial="0"), psi


@pytest.mark.parametrize(("leak", "resolved"), [(1, True), (1e-3, False)])
def test_a_ratio_is_declined_where_psi_bends_between_the_points_of_the_grid(leak, resolved):
    s, psi, etas = np.linspace(-1.5, 1.5, 21), leaky_engine(leak)[1], [0.25, 0.42, 0.5]
    dims = {"s_work": s, "s_heat": s}
    grid = xr.Dataset({"psi": (tuple(dims), np.vectorize(psi)(s[:, None], s))}, dims)
    with warnings.catch_warnings(action="ignore", category=ld.ReliabilityWarning):
        found = ld.analysis.ratio_rate_function(grid, "work", "heat", etas)
    truth = [-minimize_scalar(lambda u, x=x: psi(u, -x * u), bounds=(-3, 3)).fun for x in etas]
    assert (abs(found.rate - truth) < 2 * found.rate_err).all()
    assert (found.reliable == resolved).all()


def test_exact_converges_beside_a_state_whose_rates_are_far_smaller():
    model, psi = leaky_engine(1e-3)
    found = ld.exact(model, {"work": 0.9, "heat": -0.378})
    assert found.psi.item() == pytest.approx(psi(0.9, -0.378), abs=1e-11)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ld.solve(BOTH, 0.1), "bias of each by name"),
        (lambda: ld.solve(BOTH, {"curent": 0.1}), "did you mean 'current'"),
        (lambda: ld.solve(BOTH, {"current": np.inf}), "finite"),
        (lambda: ld.solve(ld.model("two_state", c=0.3), {"x": 1}), "has none"),
        (lambda: ld.transition(BOTH, (0, 1)), "projected"),
        (lambda: ld.distribution(BOTH, 1, 1), "projected"),
        (lambda: ld.Chain([[1.0]], a=2.0, b={"x": 1}), "without a name"),
        (lambda: ld.Chain([[1.0]], a={"heat flow": 1}), "needs a name"),
        (lambda: ld.Lattice(4, [ld.Rule("0", "1", a={"x": [1, 2]})], initial="0000"), "shape"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ld.InputError, match=cause):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("call", [ld.dmrg, pytest.param(ld.estimate, marks=pytest.mark.slow)])
@pytest.mark.parametrize("n", [6, 7])
def test_every_second_point_of_a_fine_line_is_begun_from_its_neighbours(call, n):
    rates = {"p": 1, "q": 0.3, "alpha": 0.6, "beta": 0.5}
    model = ld.model("open_asep", L=8, **rates, observable=["current", "activity"])
    s = {"current": np.linspace(-0.3, -0.1, n), "activity": -0.1}
    found = call(model, s, rtol=1e-3, **({"seed": 1} if call is ld.estimate else {}))
    truth = ld.exact(model, s).psi
    assert found.reliable.all() and (abs(found.psi - truth) < 4 * found.psi_err + 1e-12).all()
    searched = found.psi_floor > truth - 1e-6  # a search has diagonalised so small a model
    assert searched.values.tolist() == [n < 7 or k % 2 == 0 for k in range(n)]


@pytest.mark.slow
def test_a_fine_line_through_a_first_order_transition():
    def east(observable):
        return ld.model("east", L=30, c=0.3, observable=observable)

    s = np.linspace(-0.02, 0.1, 9)
    found = ld.dmrg(east(["activity", "occupation"]), {"activity": s, "occupation": 0}, rtol=1e-5)
    apart = ld.dmrg(east("activity"), s, rtol=1e-5)
    assert found.reliable.all()
    difference = abs(found.psi.values - apart.psi.values)
    assert (difference <= 2 * (found.psi_err.values + apart.psi_err.values) + 1e-12).all()
