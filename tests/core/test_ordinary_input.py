"""Input as users of neighbouring libraries give it is read rightly, or refused by name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ldtools as ld

NAMES = ["off", "on", "blocked"]
W = np.array([[0, 2, 1], [3, 0, 5], [7, 1, 0.0]])
A, B = np.arange(9.0).reshape(3, 3) / 10, np.array([0.5, -1, 2])
PLAIN = ld.Chain(W, A, B, initial=1)


def same_numbers(model, other=PLAIN):
    ours, theirs = (ld.exact(one, 0.4, t=0.3) for one in (model, other))
    return ours.psi_finite == pytest.approx(theirs.psi_finite.item(), rel=1e-12)


@pytest.mark.slow
@given(*[st.permutations(NAMES)] * 5, st.sampled_from([pd.DataFrame, xr.DataArray]))
@settings(max_examples=15)
def test_tables_are_read_by_their_labels(rows, columns, a_rows, a_columns, of_b, kind):
    rates, a = (pd.DataFrame(x, NAMES, NAMES) for x in (W, A))
    b = pd.Series(B, NAMES)[of_b]
    b = b if kind is pd.DataFrame else xr.DataArray(b)
    model = ld.Chain(kind(rates.loc[rows, columns]), kind(a.loc[a_rows, a_columns]), b, "on")
    assert same_numbers(model)
    found, plain = ld.steady_state(model), ld.steady_state(PLAIN)
    np.testing.assert_allclose(found.probability.sel(state=NAMES), plain.probability)
    np.testing.assert_allclose(found.density.sel(site=NAMES), plain.density)


def test_other_labelled_forms():
    order = [2, 0, 1]
    numbered = pd.DataFrame(W).iloc[order, ::-1]
    assert same_numbers(ld.Chain(numbered, A, pd.Series(B).iloc[order], initial=1))
    assert same_numbers(ld.Chain(numbered.rename(columns=str), A, B, initial=1))
    assert same_numbers(ld.Chain(xr.DataArray(W.T, dims=["to", "from"]), A, B, initial=1))
    assert same_numbers(ld.Chain(pd.DataFrame(W, columns=NAMES), A, B, initial="on"))
    assert same_numbers(ld.Chain(pd.DataFrame(W, [5, 6, 7], [5, 6, 7]), A, B, initial=6))
    assert same_numbers(ld.Chain(W, A, pd.Series(B, NAMES), initial=1))
    absorbing = pd.DataFrame.from_dict({"a": {"b": 2.0}, "b": {"c": 3.0}}, orient="index").fillna(0)
    assert same_numbers(ld.Chain(absorbing), ld.Chain(np.diag([2, 3], 1)))
    rate = pd.Series([1.0, 2.0, 3.0]).iloc[order]
    assert ld.Rule("0", "1", rate).rate.tolist() == [1, 2, 3]


@pytest.mark.slow
def test_labels_reach_results_and_files(tmp_path):
    model = ld.Chain(W, A, B, "on", names=NAMES)
    averages = ld.biased(model, 0.4, 0.05, seed=1, checkpoint=tmp_path / "kept")
    for result in (averages, ld.exact(model, 0.4, vectors=True)):
        assert result.site.values.tolist() == NAMES
        ld.save(result, tmp_path / "result.nc")
        xr.testing.assert_identical(ld.rerun(ld.load(tmp_path / "result.nc")), result)
        result.ld.plot.density()
    xr.testing.assert_identical(ld.load(tmp_path / "kept"), averages)
    assert ld.doob(model, 0.4).describe()["initial"] == ["on"]
    history = ld.trajectory(model, 0.4, 2, seed=1)
    assert history.state_name.values.tolist() == [NAMES[k] for k in history.state.values[:, 0]]


CORNERS = [(0, 1), (np.int64(1), 0), (1, 1)]


def test_tuples_name_states(tmp_path):
    model, texts = ld.Chain(W, A, B, (1, 0), names=CORNERS), ["(0, 1)", "(1, 0)", "(1, 1)"]
    assert same_numbers(model)
    assert same_numbers(ld.Chain(pd.DataFrame(W, CORNERS, CORNERS), A, B, [(1, 0), (0, 1)]))
    assert same_numbers(ld.Chain(W, A, pd.Series(B, CORNERS)[::-1], 1, names=np.array(CORNERS)))
    assert ld.doob(model, 0.4).describe()["initial"] == ["(1, 0)"]
    found = ld.exact(model, 0.4, vectors=True)
    assert found.state.values.tolist() == texts
    for result in (found, ld.estimate(model, 0.4, 0.05, seed=1)):
        ld.save(result, tmp_path / "result.nc")
        xr.testing.assert_identical(ld.rerun(ld.load(tmp_path / "result.nc")), result)
    with pytest.raises(ld.InputError, match=r"unknown initial state '\(0, 2\)'"):
        ld.Chain(W, initial=(0, 2), names=CORNERS)


def test_a_masked_rate_is_no_jump():
    assert same_numbers(ld.Chain(np.ma.masked_equal(W, 5)), ld.Chain(W * (W != 5)))


def test_a_is_ignored_where_there_is_no_jump():
    with np.errstate(all="ignore"):
        entropy = np.log(W / W.T)
    psi = ld.exact(ld.Chain(W, a=entropy), [0.3, 0.7]).psi.values
    assert psi[0] == pytest.approx(psi[1])  # the fluctuation symmetry


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_two_reservoirs_feed_one_level(order):
    where, s = np.array([[0, 0, 1, 1], [1, 1, 0, 0]]), 0.4
    rates = sparse.coo_array(([1, 2, 3, 0.5], where))
    model = ld.Chain(rates, sparse.coo_array((np.array([1.0, 0, -1, 0])[order], where[:, order])))
    psi = np.linalg.eigvals([[-3, np.exp(-s) + 2], [3 * np.exp(s) + 0.5, -3.5]]).max()
    found = ld.exact(model, s)
    assert found.psi == pytest.approx(psi)
    xr.testing.assert_identical(ld.rerun(found), found)
    assert ld.exact(ld.doob(model, s), 0.0).observable == pytest.approx(found.observable.item())
    assert same_numbers(ld.Chain(rates, sparse.coo_array((np.ones(4), where))), ld.Chain(rates))
    ld.testing.check_model(model, T=2)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ld.Chain(W, initial=[0.0, 1.0, 0.0]), "not a distribution"),
        (lambda: ld.Chain(W, initial=np.array([0, 0, 1])), "initial=2"),
        (lambda: ld.Chain(W[:2, :2], initial=[0.5, 0.5]), "not a distribution"),
        (lambda: ld.Chain(W, b=np.ma.masked_less(B, 0)), "b has masked"),
        (lambda: ld.Chain(W, np.ma.masked_less(A, 0.2)), r"a\[0, 1\]"),
        (lambda: ld.Chain(W, np.where(W == 5, np.inf, A)), r"a\[1, 2\]"),
        (lambda: ld.Chain(W, b=pd.Series(B, ["off", "of", "on"]), names=NAMES), "'of'"),
        (lambda: ld.Chain(pd.DataFrame(W, NAMES, ["off", "On", "blocked"])), "two ways"),
        (lambda: ld.Chain(pd.DataFrame(W, NAMES, NAMES), initial="ON"), "did you mean 'on'"),
        (lambda: ld.Chain(W, sparse.coo_array(([1, 2], ([0, 0], [1, 1])), (3, 3))), "2 times"),
        (lambda: ld.model("contact", L=4, initial="1121"), "holds a 2"),
        (lambda: ld.model("glauber", L=4, gamma=0.5, initial=[1, 2, 1, 2]), "holds a 2"),
        (lambda: ld.exact(PLAIN, 0.1, t=0), "t must be greater than 0"),
    ],
)
def test_ambiguous_input_is_refused(build, cause):
    with pytest.raises(ld.InputError, match=cause):
        build()


def test_times_may_start_at_zero():
    times = np.linspace(0, 5, 6)
    with_zero, without = (ld.simulate(PLAIN, 0.4, 10, 5, t=t, seed=1) for t in (times, times[1:]))
    xr.testing.assert_identical(with_zero, without)
    assert ld.exact(PLAIN, 0.4, t=times).t.values.tolist() == [1, 2, 3, 4, 5]


@pytest.fixture(scope="module")
def runs():
    return ld.simulate(ld.model("asep", L=5, N=2), 0.1, [10, 20, 40], 10, 24, seed=1)


@pytest.mark.parametrize(
    "other", [ld.model("asep", L=5, N=1), ld.model("asep", L=5, N=2, q=1), ld.model("fa", L=5)]
)
def test_the_exact_result_of_another_model_is_refused(runs, other):
    with pytest.raises(ld.InputError, match="another model"):
        runs.ld.accuracy(exact=ld.exact(other, 0.1))
    assert runs.ld.accuracy(exact=ld.exact(other, 0.1).psi).psi_exact == ld.exact(other, 0.1).psi


def test_the_same_model_spelled_otherwise_is_taken(runs):
    rules = ld.model("asep", L=5, N=2).rules
    spelled = ld.Lattice(5, rules[::-1], initial=ld.model("asep", L=5, N=2).starts)
    assert "psi_exact" in runs.ld.accuracy(exact=ld.exact(spelled, 0.1))
    with pytest.warns(ld.ReliabilityWarning, match="initial"):
        runs.ld.accuracy(exact=ld.exact(ld.Lattice(5, rules, initial="11000"), 0.1))


def test_every_analysis_and_plot_takes_chunked_results(runs, tmp_path):
    for package in (ld.analysis, ld.plots):
        assert all(hasattr(getattr(package, name), "__wrapped__") for name in package.__all__)
    for k, half in enumerate((slice(12), slice(12, None))):
        ld.save(runs.isel(realization=half), tmp_path / f"{k}.nc")
    files = sorted(tmp_path.iterdir())
    with xr.open_mfdataset(files, combine="nested", concat_dim="realization") as lazy:
        assert lazy.chunks
        for name in ("extrapolate", "summary", "distribution", "phi"):
            xr.testing.assert_allclose(getattr(lazy.ld, name)(), getattr(runs.ld, name)())
        assert lazy.ld.plot.psi(exact=ld.exact(ld.model("asep", L=5, N=2), 0.1).chunk()).lines
