import base64
import io
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import ldtools as ld
from ldtools import intraday
from ldtools.cli.main import main
from ldtools.errors import InputError
from ldtools.intraday.reporting import page, panels
from ldtools.intraday.statistics.analysis import part

HOSTILE = r"<b>$\bad$&株"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def texts_of(link):
    svg = ElementTree.fromstring(base64.b64decode(link.partition(",")[2]))
    return [text.text for text in svg.findall(".//{*}text")]


@pytest.fixture(scope="module")
def prices():
    return intraday.bin_prices(intraday.simulate_market(6, 6, seed=1), "30min")


@pytest.mark.slow
def test_command_writes_a_page_and_the_numbers(tmp_path, capsys):
    ticks = intraday.simulate_market(12, 6, anomalous_stock=0, seed=1)
    ticks["symbol"] = ticks["symbol"].cat.rename_categories({"S00": HOSTILE})
    ticks.to_csv(source := tmp_path / "<script>.csv", index=False)
    report, numbers = tmp_path / "report.html", tmp_path / "report.nc"
    options = ["--bin", "10min", "--hours", "10:00-16:00", "-o", str(report), "-o", str(numbers)]
    assert main(["intraday", str(source), *options]) == 0
    assert f"Anomalous stocks: {HOSTILE}." in capsys.readouterr().out
    parsed = Page(report)
    assert not parsed.tags & {"script", "b"}
    assert HOSTILE in parsed.text and "<script>.csv" in parsed.text
    assert len(parsed.links) == parsed.text.count("Look for") == 22
    assert all(link.startswith("data:image/svg+xml") for link in parsed.links)
    for link in parsed.links[-2:]:
        assert HOSTILE in texts_of(link)
    assert "Bins of 30s, 1min, 2min and 5min cannot be made" in parsed.text
    assert "too few stocks for the thesis's subsets" in parsed.text
    assert "do not allow the thesis's bins of 5min" in parsed.text
    expected = intraday.analyse(
        intraday.bin_prices(intraday.read(source), "10min", ("10:00", "16:00"))
    )
    xr.testing.assert_identical(ld.load(numbers), expected)


@pytest.mark.slow
def test_command_names_its_own_flags(tmp_path, capsys):
    (source := tmp_path / "A.csv").write_text(
        "time,price\n01/02/2024 10:00,5\n01/02/2024 10:05,6\n"
    )
    assert main(["intraday", str(source), "-o", str(tmp_path / "a.html")]) == 2
    assert "give --dayfirst or --no-dayfirst" in capsys.readouterr().err
    assert main(["intraday", str(source), "-o", str(source)]) == 2
    assert "must end in .html or .nc" in capsys.readouterr().err
    assert main(["intraday", str(source), "--dayfirst", "-o", str(tmp_path / "a.html")]) == 0
    assert "need two stocks" in Page(tmp_path / "a.html").text


def test_results_reopen_whole_and_agree_with_analyse(prices, tmp_path):
    x = intraday.returns(prices)
    results = {
        "returns": intraday.patterns(x),
        "relative": intraday.patterns(intraday.relative_prices(prices)),
        "returns_by_stock": intraday.single_stock(x),
        "returns_by_day": intraday.cross_section(x),
        "correlations": intraday.correlations(x).drop_vars("stock"),
        "days": intraday.atypical_days(prices),
        "stocks": intraday.anomalous_stocks(prices),
        "sizes": intraday.by_bin_size(prices, ["30min", "1h", "90min", "2h"]),
    }
    for result in (*results.values(), prices.to_dataset(), intraday.correlations(x, matrices=True)):
        ld.save(result, tmp_path / "result.nc")
        xr.testing.assert_identical(ld.load(tmp_path / "result.nc"), result)
    whole = intraday.analyse(prices)
    for name, result in results.items():
        found = part(whole, name)
        xr.testing.assert_equal(found.sel(bin=result["bin"]) if "bin" in result else found, result)


def test_plots_draw_the_numbers(prices):
    x, settings = intraday.returns(prices), dict(matplotlib.rcParams)
    patterns, correlations = intraday.patterns(x), intraday.correlations(x, matrices=True)
    ax = intraday.plot.volatilities(patterns, Figure().add_subplot())
    assert ax.lines[0].get_xydata()[0] == pytest.approx(
        [10, 1e4 * patterns["stock_volatility"].values[0]]
    )
    ax = intraday.plot.matrix(correlations, "10:30", Figure().add_subplot())
    assert (ax.images[0].get_array() == correlations["correlation"].values[1]).all()
    ranked = intraday.atypical_days(prices)
    ax = intraday.plot.ranking(ranked, Figure().add_subplot())
    assert [bar.get_width() for bar in ax.patches] == list(ranked["score"].values)
    assert dict(matplotlib.rcParams) == settings
    with pytest.raises(InputError, match="result of patterns"):
        intraday.plot.volatilities(correlations)


def test_saved_prices_give_the_same_statistics(tmp_path):
    prices = intraday.bin_prices(intraday.simulate_market(6, 6, seed=1), "30min")
    ld.save(prices, tmp_path / "prices.nc")
    loaded = ld.load(tmp_path / "prices.nc")
    for statistic in (intraday.returns, intraday.atypical_days, intraday.analyse):
        xr.testing.assert_identical(statistic(loaded), statistic(prices))


def test_relative_prices_agree_in_the_thesis_sizes_even_if_the_first_limit_is_empty():
    values = 100 + np.random.default_rng(1).normal(size=(3, 4, 82)).cumsum(axis=2)
    values[..., 0] = np.nan
    limits = np.timedelta64(10, "h") + np.arange(82) * np.timedelta64(30, "s")
    prices = xr.DataArray(values, {"bin": limits}, ("stock", "day", "bin"))
    found = part(intraday.analyse(prices, resamples=0), "relative_sizes")
    assert list(found["bin_size"].values / np.timedelta64(1, "m")) == [0.5, 1, 2, 5, 10]
    ax = intraday.plot.bin_sizes(found, "cross_volatility", Figure().add_subplot())
    for line, every in zip(ax.lines, (1, 2, 4, 10, 20), strict=True):
        coarse = values[..., 1::every]
        expected = 1e4 * (coarse / coarse[..., :1] - 1).std(axis=0).mean(axis=0)
        hours, drawn = line.get_xydata()[~np.isnan(line.get_ydata())].T
        assert drawn == pytest.approx(expected)
        assert hours == pytest.approx(10 + np.arange(1, 82, every) / 120)


@pytest.mark.parametrize(("stocks", "n"), [(14, 4), (310, 100)])
def test_subsets_have_the_eigenvalues_of_their_own_matrices(stocks, n):
    ticks = intraday.simulate_market(stocks, 6, seed=1)
    prices = intraday.bin_prices(ticks, "1min", ("10:00", "10:15"))
    found = part(intraday.analyse(prices, resamples=0), "subsets")
    members = found["member"].values
    assert list(members.sum(axis=1)) == [stocks, n, n, n, 2 * n]
    assert members[1, :n].all() and (members[2] != members[3]).any()
    x = prices.values[..., 5::5] / prices.values[..., :-1:5] - 1
    z = x / x.std(axis=0)
    over_all, over_own = (panels.subsets(found, own, Figure().add_subplot()) for own in (0, 1))
    for row, member in enumerate(members):
        top = np.array([np.linalg.eigvalsh(np.corrcoef(z[member, :, k]))[-1] for k in range(3)])
        assert over_all.lines[row].get_ydata() == pytest.approx(top / stocks)
        assert over_own.lines[row].get_ydata() == pytest.approx(top / member.sum())


@pytest.mark.parametrize("sign", [1, -1])
def test_each_flagged_stock_leaves_the_others_in_its_figure(sign):
    prices = intraday.bin_prices(intraday.simulate_market(40, 22, seed=1), "10min")
    steps = np.diff(np.log(prices.values))
    steps[0] += sign * 6e-4
    steps[1] += sign * 12e-4 * np.sign(19 - np.arange(39))
    steps[2] *= 2.0**sign
    steps[3, :, 13:26] *= 1.6**sign
    prices.values[..., 1:] = prices.values[..., :1] * np.exp(steps.cumsum(axis=2))
    result = intraday.analyse(prices, resamples=0)
    ranked, curves = part(result, "stocks"), part(result, "stock_curves")
    where = {"move": -1, "swing": 19, "volatility": 5, "shape": 19}
    for stock, (reason, k) in zip(prices["stock"].values, where.items(), strict=False):
        own = ranked.sel(stock=stock)
        assert (own["reason"], own["flagged"], np.sign(own[reason])) == (reason, True, sign)
        ax = panels.flagged_stock(curves, ranked, stock, Figure().add_subplot())
        others = np.array([points[k, 1] for points in ax.collections[0].get_segments()])
        height = ax.lines[-1].get_ydata()[k]
        assert len(others) == 36 and (sign * (height - others) > 0).all()
        assert ax.get_ylim()[0] < min(height, *others) < max(height, *others) < ax.get_ylim()[1]


@pytest.mark.parametrize("name", ["贵州茅台", "</text><a>$x$", r"\$1$", "a\x01b"])
def test_names_stay_text_in_figures_whatever_the_settings(prices, name):
    moments = intraday.single_stock(prices.assign_coords(stock=[name, *"ABCDE"]))
    with matplotlib.rc_context({"text.usetex": True, "text.parse_math": False}):
        html = page._figure(("", ""), intraday.plot.paths, moments, "average", [name])
    assert name.replace("\x01", "\N{REPLACEMENT CHARACTER}") in texts_of(html.split('"')[1])


def test_plots_borrow_letters_from_other_fonts(prices):
    # Of the fonts that come with matplotlib, STIX has this letter and the default one does not.
    ranked = intraday.anomalous_stocks(prices.assign_coords(stock=list("のABCDE")))
    ax = intraday.plot.ranking(ranked, Figure().add_subplot())
    with warnings.catch_warnings(action="error", category=UserWarning):
        ax.figure.savefig(io.BytesIO(), format="png")


@pytest.mark.slow
def test_a_result_without_the_optional_parts_still_makes_a_page(tmp_path):
    ticks = intraday.simulate_market(12, 6, anomalous_stock=0, seed=1)
    result = intraday.analyse(intraday.bin_prices(ticks, "30min"))
    optional = ("subsets__", "relative_sizes__", "stock_curves__")
    result = result.drop_vars([name for name in result if name.startswith(optional)])
    intraday.report(result, tmp_path / "report.html")
    assert "S00" in texts_of(Page(tmp_path / "report.html").links[-1])
