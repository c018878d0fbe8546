import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import ldtools as ld

REPEATS = xr.DataArray(np.ones(150), coords={"L": range(150)})
STAGES = np.arange(4, 200)  # a Yule process waits 1/N at each


def by_hand(*histories):
    """Runs that all reach N_max, from lists of (t, N)."""
    events = np.full((len(histories), 6, 2), np.nan)
    for row, history in zip(events, histories, strict=True):
        row[: len(history)] = history
    dims, every = ("realization", "event"), np.ones(len(events), bool)
    ends = {"t_end": np.nanmax(events[..., 0], axis=1), "full": every, "extinct": ~every}
    variables = {"event_t": (dims, events[..., 0]), "event_N": (dims, events[..., 1])}
    return xr.Dataset(
        variables | {name: ("realization", values) for name, values in ends.items()},
        {"realization": range(len(events))},
    )


PAIR = by_hand([(0, 1), (1, 2), (3, 4), (4, 8)], [(0, 1), (2, 3), (3, 2), (5, 4), (6, 9)])


def test_merging_and_delaying_by_hand():
    found = PAIR.ld.populations().isel(step=[0, 75, 125, 200])  # 0, 1.5, 2.5 and 4 from the start
    assert found.time.values.tolist() == [[0, 1.5, 2.5, 4], [1, 2.5, 3.5, 5]]
    assert found.merged.values.tolist() == [[2, 3, 5, 6], [4, 4, 4, 8]]
    assert found.mean_log_N.sel(estimator="num").values == pytest.approx(np.log([1, 2, 6, 8]) / 2)


def test_distances_by_hand():
    # Mid-stay times at N = 1, 2, 3: (0.5, 2, 3 in a leap) and (1, 2 in a leap, 3.5); then 4.
    found = PAIR.ld.distances()
    assert found.distance.sel(realization=1).values.tolist() == [0.5, 0, 0.5, 2]
    assert found.mean_distance.values.tolist() == [0.5, 0, 0.5, 2]


@pytest.mark.slow
def test_a_yule_process_is_recovered(yule, covers):
    runs = yule(REPEATS[:100], 150)
    covers(runs.ld.delays(), "variance", (1.0 / STAGES**2).sum())
    at_first = runs.ld.distances().sel(N=4)
    covers(at_first, "mean_distance", 1 / 8)
    middle = runs.ld.populations().sel(estimator="num").isel(step=20)
    covers(middle, "mean_N", 4 * np.exp(middle.time))
    law = stats.nbinom(4, np.exp(-middle.time.values[:, None])).pmf(np.arange(500))
    covers(middle, "mean_log_N", law @ np.log(4 + np.arange(500)))


@pytest.mark.slow
def test_slopes_and_their_errors(yule, covers):
    found = yule(REPEATS[:60] * 0.5, 60, N_c=300, N_max=1500).ld.slopes(groups=6, exact=None)
    # The slope of the mean log is low by about 1/(2N), which is small here.
    for estimator in ("num", "tau"):
        for slope in ("bulk", "fit"):
            covers(found.sel(estimator=estimator, slope=slope), "psi", 0.5, dof=5)


def test_the_delays_power_laws_and_their_shape(yule, covers):
    s = xr.DataArray(coords={"s": [-0.4, -0.2, -0.1, -0.05]}, dims="s").s
    rate = REPEATS[:100] * (-s / 0.2) ** xr.where(s < -0.2, 1.5, 1.1)
    found = yule(rate, 300, N_max=30).ld.delays(split=-0.2)
    covers(found, "exponent", xr.DataArray([-3, -2.2], dims="regime"))
    cumulant = [special.zeta(k, 4) - special.zeta(k, 30) for k in (2, 3)]
    assert found.skewness.mean() == pytest.approx(-2 * cumulant[1] / cumulant[0] ** 1.5, abs=0.06)
    assert (found.density.sum("z") * 0.4).mean() == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_on_real_runs_the_cut_removes_most_of_the_error(growing_runs):
    found = growing_runs.ld.slopes()
    assert (found.relative_distance < 0.005 + 5 * found.relative_distance_err).all()
    uncut = found.sel(cut=0, estimator="num", slope="bulk")
    assert (uncut.psi_by_cut < found.psi_exact - 3 * uncut.psi_by_cut_err).all()
    variance = growing_runs.ld.populations().variance_log_N.isel(step=-20)
    assert (variance.sel(estimator="tau") < variance.sel(estimator="num") / 50).all()
    assert -3.2 < growing_runs.ld.delays().exponent.item() < -2


def test_a_decaying_population_is_cut_in_time():
    model = ld.model("two_state", c=0.3)
    runs = ld.simulate(model, 0.1, 5000, 50, 40, scheme="growing", N_max=6000, seed=1)
    found = runs.ld.slopes(cut="time", delayed=False, exact=ld.exact(model, 0.1))
    assert (found.relative_distance < 5 * found.relative_distance_err).all()
    assert (found.relative_distance_err < 0.02).all()
    with pytest.raises(ld.InputError, match="use cut='time'"):
        runs.ld.slopes(delayed=False)
    with pytest.raises(ld.InputError, match="every run to reach N_max, and 40 did not"):
        runs.ld.slopes()


def test_a_population_that_has_not_paid_is_doubted():
    model = ld.model("two_state", c=0.3)
    runs = ld.simulate(model, 1.5, 500, 30, 10, scheme="growing", seed=1)
    with pytest.warns(ld.ReliabilityWarning, match="not yet paid"):
        runs.ld.slopes(cut="time", delayed=False)


def test_what_is_missing_is_named(contact_runs, growing_runs):
    with pytest.raises(ld.InputError, match="scheme='growing'"):
        contact_runs.ld.delays()
    with pytest.raises(ld.InputError, match="at least 10 values of realization"):
        growing_runs.isel(realization=range(5)).ld.slopes()
    with pytest.raises(ld.InputError, match="at least 2 values of s"):
        growing_runs.ld.delays(split=-0.25)
