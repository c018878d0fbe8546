import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import ldtools as ld

pytestmark = pytest.mark.filterwarnings("ignore::ldtools.errors.ReliabilityWarning")

PLOTS = {
    "growing_runs": "populations population_variance distances slopes slope_errors delay_variance "
    "delays",
    "meta": "stationary bias kappa generating_function step_error estimator_rate",
    "contact_runs": "time_scaling population_scaling accuracy gain distribution collapse "
    "estimator_rate phi exponents power_law limits",
}


@pytest.fixture(scope="module")
def meta():
    model = ld.model("two_state", c=0.3)
    return ld.meta_process(model, [-0.2, 0.3], [3, 6], h=[-1, 0, 1], dt=[0.1, 0.2])


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize(
    "source, name", [(source, name) for source, names in PLOTS.items() for name in names.split()]
)
def test_a_plot_takes_one_s_or_several_and_is_labelled(request, source, name):
    ds = request.getfixturevalue(source)
    for part in (ds, ds.isel(s=0)):
        ax = new_axes()
        assert getattr(part.ld.plot, name)(ax=ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel()
        assert any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in ax.lines)


def test_the_points_drawn_are_those_of_the_analysis(contact_runs):
    runs = contact_runs.isel(s=0)
    fit, ax = runs.ld.extrapolate(), runs.ld.plot.population_scaling(ax=new_axes())
    *_, limits, final = ax.containers
    assert limits[0].get_xydata() == pytest.approx(np.c_[1 / fit.N_c, fit.psi_t_inf])
    bar = final[2][0].get_segments()[0]
    assert bar[:, 1] == pytest.approx(fit.psi.item() + fit.psi_err.item() * np.array([-1, 1]))
    assert ax.lines[-1].get_ydata()[0] == runs.psi_exact


def test_the_plane_is_blank_where_an_exponent_is_undetermined():
    grid = xr.Dataset(coords={"L": [10, 100], "s": [0.0, 0.1, 0.2]})
    gamma = xr.DataArray([[1, 1, 1], [1, 0.5, -0.5]], grid.coords)
    error = xr.DataArray([[np.inf, 0.1, 0.1], [0.1, 0.1, 0.1]], grid.coords)
    grid = grid.assign(gamma_N_c=gamma, gamma_N_c_err=error, gamma_t=gamma, gamma_t_err=error)
    ax = grid.ld.plot.plane(ax=new_axes())
    assert ax.collections[0].get_array().tolist() == [[None, 1, 1], [1, 0.5, -0.5]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["10 (I)", "100 (III)"]


def test_a_plot_says_what_it_needs(contact_runs):
    with pytest.raises(ld.InputError, match="meta_process"):
        contact_runs.ld.plot.bias(ax=new_axes())
    with pytest.raises(ld.InputError, match="2 of L"):
        contact_runs.ld.plot.plane(ax=new_axes())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def truth():
    return ld.exact(ld.model("contact", L=4), [-0.1, 0.1], L=[3, 4])


@pytest.fixture
def sampled(truth):
    """As `ld.biased` would give, unreliable at s=0.1."""
    errors = {f"{name}_err": 0 * truth[name] + 0.01 for name in ("psi", "observable", "density")}
    return truth.assign(errors | {"reliable": (truth.s < 0).broadcast_like(truth.psi)})


def test_a_lone_exact_value_can_be_seen(truth, sampled):
    point = {"L": 4, "s": 0.1}
    assert truth.sel(point).ld.plot.psi(new_axes()).lines[0].get_marker() == "o"
    for exact in (truth.sel(point), truth.psi, truth.psi.sel(point).item()):
        mark = sampled.sel(point).ld.plot.psi(new_axes(), exact=exact).lines[0]
        assert (mark.get_marker(), *mark.get_ydata()) == ("_", truth.psi.sel(point))


@pytest.mark.parametrize("name", ["psi", "observable", "rate_function"])
def test_unreliable_points_are_hollow_and_named_once(truth, sampled, name):
    ax = getattr(sampled.ld.plot, name)(new_axes(), exact=truth)
    assert legend(ax) == ["exact", "$L=3$", "$L=4$", "unreliable"]
    hollow = [line.get_xdata() for line in ax.lines if line.get_markerfacecolor() == "white"]
    at = truth.observable.sel(s=0.1).values if name == "rate_function" else [0.1, 0.1]
    assert np.ravel(hollow) == pytest.approx(at)


def test_a_second_result_on_the_same_axes_takes_the_next_colours(truth, sampled):
    ax = sampled.sel(L=3, s=[-0.1]).ld.plot.psi(truth.ld.plot.psi(new_axes()))
    assert len({line.get_color() for line in ax.lines}) == 3


def test_a_profile_finds_its_own_s_in_the_exact_result(truth, sampled):
    ax = sampled.sel(L=4, s=[0.1]).ld.plot.density(new_axes(), exact=truth)
    bulk = next(line for line in ax.lines if line.get_label() == "exact")
    assert bulk.get_ydata().tolist() == truth.density.sel(L=4, s=0.1).values.tolist()
    with pytest.raises(ld.InputError, match=r"no value at s=0\.1"):
        sampled.sel(L=4, s=0.1).ld.plot.density(new_axes(), exact=truth.sel(s=[-0.1]))


def test_the_profile_of_a_chain_is_a_probability():
    ax = ld.steady_state(ld.model("two_state", c=0.3)).ld.plot.density(new_axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("state", "probability")
    assert ax.lines[0].get_ydata() == pytest.approx([0.7, 0.3])


def test_the_history_of_a_process_is_a_line_for_each_species():
    state = (("t", "site"), [[5, 0], [4, 1], [4, 1]])
    history = xr.Dataset({"state": state}, {"t": [0, 1, 2]}, {"model": '{"kind": "process"}'})
    ax = history.ld.plot.trajectory(new_axes())
    assert [line.get_ydata().tolist() for line in ax.lines] == [[5, 4, 4], [0, 1, 1]]


@pytest.mark.slow
def test_tick_labels_stay_apart_and_a_long_legend_is_cut(truth):
    model = ld.model("two_state", c=0.3)
    many = ld.meta_process(model, np.linspace(-0.5, 0.5, 11), [3, 6], h_scaled=[-0.5, 0, 0.5])
    assert len(legend(many.ld.plot.generating_function(new_axes()))) == 5
    for plot in (truth.ld.plot.psi, many.sel(s=0.2).ld.plot.estimator_rate):
        ax = plot(Figure(figsize=(4.8, 3.4), layout="constrained").subplots())
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    "name, source",
    [
        ("density", "ld.biased"),
        ("susceptibility", "ld.biased"),
        ("rate_function", "ld.biased"),
        ("correlation", "correlations=True"),
        ("trajectory", "ld.trajectory"),
    ],
)
def test_a_plot_names_the_call_that_gives_what_it_lacks(truth, name, source):
    with pytest.raises(ld.InputError, match=source):
        getattr(truth[["psi"]].ld.plot, name)()
    with pytest.raises(TypeError, match="not DataArray"):
        getattr(ld.plots, name)(truth.psi)
