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
