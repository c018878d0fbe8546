from html.parser import HTMLParser

import matplotlib
import pytest
import xarray as xr
from matplotlib.figure import Figure

import ldtools as ld
from ldtools import intraday
from ldtools.cli.main import main
from ldtools.errors import InputError
from ldtools.intraday.analysis import part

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


@pytest.fixture(scope="module")
def prices():
    return intraday.bin_prices(intraday.simulate_market(6, 6, seed=1), "30min")


def test_command_writes_a_page_and_the_numbers(tmp_path, capsys):
    ticks = intraday.simulate_market(12, 6, anomalous_stock=0, seed=1)
    ticks["symbol"] = ticks["symbol"].cat.rename_categories({"S00": HOSTILE})
    ticks.to_csv(source := tmp_path / "<script>.csv", index=False)
    page, numbers = tmp_path / "report.html", tmp_path / "report.nc"
    options = ["--bin", "10min", "--hours", "10:00-16:00", "-o", str(page), "-o", str(numbers)]
    assert main(["intraday", str(source), *options]) == 0
    assert f"Anomalous stocks: {HOSTILE}." in capsys.readouterr().out
    parsed = Page(page)
    assert not parsed.tags & {"script", "b"}
    assert HOSTILE in parsed.text and "<script>.csv" in parsed.text
    assert len(parsed.links) == 16
    assert all(link.startswith("data:image/png") for link in parsed.links)
    expected = intraday.analyse(
        intraday.bin_prices(intraday.read(source), "10min", ("10:00", "16:00"))
    )
    xr.testing.assert_identical(ld.load(numbers), expected)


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
