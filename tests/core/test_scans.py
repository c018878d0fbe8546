"""Every call takes the same options, and a scan is one Dataset that keeps each slice's model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import ldtools as ld
from ldtools.cli.main import main

TWO = ld.model("two_state", c=0.3)
OVER = {"c": [0.2, 0.6], "d": [1, 2.5]}
CALLS = {
    "solve": {"s": [-0.3, 0.5], "seed": 1},
    "exact": {"s": [-0.3, 0.5]},
    "estimate": {"s": [-0.3, 0.5], "seed": 1},
    "biased": {"s": 0.5, "rtol": 0.05, "seed": 1},
}


def two_state_psi(c, d, s):
    return -(c + d) / 2 + np.sqrt((c - d) ** 2 / 4 + c * d * np.exp(-2 * s))


def stored(ds, folder):
    ld.save(ds, folder / "stored.nc")
    return ld.load(folder / "stored.nc")


def rule_model(rate, L=4):
    return ld.Lattice(L, [ld.Rule("0", "1", rate), ld.Rule("1", "0")], initial="0" * L)


@pytest.mark.parametrize("name", CALLS)
def test_a_scan_of_keywords(name, tmp_path):
    call, over = getattr(ld, name), {"c": OVER["c"]} | ({} if name == "biased" else OVER)
    with ThreadPoolExecutor(2) as pool:
        running = {"executor": pool, "checkpoint": tmp_path / "kept", "progress": False}
        scan = call(TWO, over=over, **CALLS[name], **running)
    assert scan.psi.dims[: len(over)] == tuple(over)
    truth = two_state_psi(scan.c, scan.d if "d" in over else 1 - scan.c, scan.s)
    assert (abs(scan.psi - truth) < 1e-9).all()
    xr.testing.assert_identical(ld.load(tmp_path / "kept"), scan)
    part = stored(scan, tmp_path).sel(c=0.6)
    xr.testing.assert_identical(ld.rerun(part), part)
    alone = call(TWO, over=over | {"c": 0.2}, **CALLS[name], workers=1)
    xr.testing.assert_equal(ld.combine([part, alone]), scan)


@pytest.mark.parametrize("call", [ld.solve, ld.exact, ld.dmrg])
def test_a_scan_of_a_function(call, tmp_path):
    scan = call(rule_model, 0.5, over={"rate": [0.5, 2]}, L=[3, 4], checkpoint=tmp_path / "kept")
    assert (abs(scan.psi - scan.L * two_state_psi(scan.rate, 1, 0.5)) < 1e-7).all()
    xr.testing.assert_identical(ld.rerun(stored(scan, tmp_path)), scan)
    xr.testing.assert_identical(ld.load(tmp_path / "kept"), scan)
    with pytest.raises(ld.InputError, match="another study"):
        call(
            lambda rate, L: rule_model(2 * rate, L),
            0.5,
            over={"rate": 2},
            L=3,
            checkpoint=tmp_path / "kept",
        )


def test_a_scan_of_words():
    def model(counted):
        return ld.model("two_state", c=0.3, observable=counted)

    scan = ld.solve(model, [0.1, 0.5], over={"counted": ["activity", "occupation"]})
    assert scan.psi.sel(counted="occupation", s=0.5) == ld.solve(model("occupation"), 0.5).psi
    assert len(scan.ld.plot.psi().containers) == 2


@pytest.mark.slow
def test_a_scan_of_transitions(tmp_path):
    call = {"model": ld.model("contact", L=4), "s": (0, 0.5), "points": 10, "seed": 1}
    scan = ld.transition(over={"lam": [1.5, 2.5]}, checkpoint=tmp_path / "kept", **call)
    alone = ld.transition(**call | {"model": ld.model("contact", L=4, lam=2.5)})
    assert scan.s_peak.sel(lam=2.5) == alone.s_peak != scan.s_peak.sel(lam=1.5)
    xr.testing.assert_identical(ld.load(tmp_path / "kept"), scan)
    xr.testing.assert_identical(ld.rerun(stored(scan, tmp_path)), scan)
    xr.testing.assert_equal(ld.combine([scan.sel(lam=2.5), scan.sel(lam=1.5)]), scan)
    (line,) = scan.ld.plot.phase_diagram().containers
    assert np.array_equal(line[0].get_xydata(), np.c_[scan.s_peak, scan.lam])


@pytest.mark.slow
def test_a_phase_diagram_shows_the_slope_of_psi():
    s, over = np.linspace(-0.2, 0.2, 21), {"c": [0.2, 0.4, 0.6]}
    shown = ld.solve(TWO, s, over=over).ld.plot.phase_diagram().collections[0].get_array()
    assert np.allclose(shown[:, 1:-1], ld.exact(TWO, s[1:-1], over=over).observable, rtol=1e-3)
    with pytest.raises(ld.InputError, match="choose one d"):
        ld.solve(TWO, s, over=OVER).ld.plot.phase_diagram()


@pytest.mark.parametrize(
    "result",
    [
        lambda: ld.cumulants(TWO, 3, s=0.2),
        lambda: ld.steady_state(TWO),
        lambda: ld.trajectory(TWO, 0.2, 5, seed=1),
        lambda: ld.meta_process(TWO, [0.2, 0.5], 6),
        lambda: ld.transition(rule_model(0.1), (-3, 3), method="exact"),
    ],
)
@pytest.mark.filterwarnings("ignore:the peak")
def test_rerun_and_combine_take_every_result(result, tmp_path):
    ds = stored(result(), tmp_path)
    xr.testing.assert_identical(ld.rerun(ds), ds)
    xr.testing.assert_equal(ld.combine([ds]), ds)
    with pytest.warns(ld.ReliabilityWarning, match="other values"):
        name = next(name for name in ds if ds[name].dtype.kind in "fi")
        xr.testing.assert_equal(ld.rerun(ds.assign({name: ds[name] + 1})), ds)


def test_a_scan_joined_by_hand_never_reruns_as_another_model(tmp_path):
    def joined(name, build):
        parts = [ld.exact(build(c), [0.1]) for c in (0.1, 0.5)]
        return stored(xr.concat(parts, xr.DataArray([0.1, 0.5], dims=name, name=name)), tmp_path)

    named = joined("c", lambda c: ld.model("east", L=6, c=c))
    xr.testing.assert_identical(ld.rerun(named.sel(c=0.5)), named.sel(c=0.5))
    for purpose in (ld.rerun, lambda ds: ld.combine([ds])):
        with pytest.raises(ld.InputError, match="joined along c"):
            purpose(named)
    own = joined("rate", rule_model).sel(rate=0.5)
    with pytest.raises(ld.InputError, match="joined from the results of several models"):
        ld.rerun(own)
    xr.testing.assert_identical(ld.rerun(own, model=rule_model(0.5)), own)


@pytest.mark.parametrize("call", [ld.solve, ld.exact, ld.estimate, ld.dmrg])
def test_one_bad_point_does_not_lose_a_sweep(call):
    with pytest.raises(ld.InputError, match="s=-2000") as caught:
        call(rule_model(0.5), [-2000, 0.5])
    partial = caught.value.partial
    assert partial.finished.values.tolist() == [False, True]
    assert partial.psi[1] == pytest.approx(4 * two_state_psi(0.5, 1, 0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "over", "words"),
    [
        (TWO, {"e": [1]}, "unknown parameter of the model two_state: 'e'"),
        (TWO, {"c": []}, "c is empty"),
        (TWO, {"c": [0.1, 0.1]}, "twice"),
        (TWO, {"c": [0.1, np.nan]}, "c must be"),
        (TWO, {"initial": [[0, 1]]}, "one number or word"),
        (TWO, {"observable": ["activity"]}, "another name"),
        (rule_model(1), {"rate": [1]}, "must come from ld.model, or be a function of rate"),
        (rule_model, {"speed": [1]}, "of the model's function: 'speed'"),
    ],
)
def test_a_bad_scan_is_refused_by_its_cause(model, over, words):
    with pytest.raises(ld.InputError, match=words):
        ld.solve(model, 0.1, over=over)


def test_the_command_and_a_study_file_scan(tmp_path, capsys):
    typed, study = tmp_path / "typed.nc", tmp_path / "study.toml"
    words = f"solve two_state -s 0.5 --over c=0.2,0.6 --over d=1:2.5:2 --seed 1 -o {typed}"
    assert main(words.split()) == 0
    assert "exact" in capsys.readouterr().out
    study.write_text(
        '[model]\nname = "two_state"\n[grid]\ns = 0.5\n[over]\nc = [0.2, 0.6]\nd = [1, 2.5]'
    )
    assert main(["run", str(study)]) == 0
    for path in (typed, study.with_suffix(".nc")):
        xr.testing.assert_equal(ld.load(path), ld.solve(TWO, 0.5, over=OVER))
