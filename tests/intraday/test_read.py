"""A clean table, saved in every way that we know of, reads the same."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldtools import intraday
from ldtools.errors import InputError, LdtoolsWarning

STAMPS = pd.to_datetime(
    [f"2021-03-{day} {time}" for day in (11, 12, 15) for time in ("09:31", "12:00", "15:45")]
).as_unit("ns")
CLEAN = pd.DataFrame(
    {
        "time": STAMPS.repeat(3),
        "symbol": ["AAPL", "LOW", "NA"] * 9,
        "price": np.tile([120.5, 1170.25, 33.0], 9) + np.arange(27) / 4,
    }
)
ONE = CLEAN[CLEAN["symbol"] == "AAPL"]
WIDE = CLEAN.pivot(index="time", columns="symbol", values="price")
CSV = CLEAN.to_csv(index=False)
BARS = pd.DataFrame(
    {
        "Time": ONE["time"],
        "Open": ONE["price"] + 1,
        "High": ONE["price"] + 2,
        "Low": ONE["price"] - 1,
        "Close": ONE["price"],
        "Adj Close": ONE["price"] / 2,
        "Volume": 1500,
    }
)
FIELDS = pd.concat({"Close": WIDE, "Open": WIDE + 1}, axis=1, names=["Price", "Ticker"])


def same(ticks, expected=CLEAN):
    def rows(table):
        return sorted(zip(table["time"], table["symbol"], table["price"], strict=True))

    assert list(ticks.columns) == ["time", "symbol", "price"]
    assert ticks["time"].is_monotonic_increasing
    assert rows(ticks) == rows(expected)


def csv(table=CLEAN, **options):
    return table.to_csv(index=False, **options)


def split(date, time, table=CLEAN):
    stamps = table["time"].dt
    return table.assign(date=stamps.strftime(date), time=stamps.strftime(time)).iloc[
        :, [3, 0, 1, 2]
    ]


@pytest.fixture
def read(tmp_path):
    def read(content, file="prices.csv", **options):
        path = tmp_path / file
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return intraday.read(path, **options)

    return read


FORMS = {
    "clean": CSV,
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "old mac": CSV.replace("\n", "\r"),
    "blank lines": "\n" + CSV.replace("\n", "\r\n\r\n"),
    "quoted": csv(quoting=1),
    "spaced": csv(quoting=1).replace(",", ", "),
    "padded": CSV.replace(",", " , "),
    "pipes": csv(sep="|"),
    "spaces": csv(split("%Y-%m-%d", "%H:%M"), sep=" "),
    "trailing separator": CSV.replace("\n", ",\n").replace("price,", "price"),
    "trailing separator in header": CSV.replace("price", "price,"),
    "title": "Prices, 2021\nExported,2021-04-01 10:00,3\n\n" + CSV,
    "sep line": "sep=;\n" + csv(sep=";"),
    "comments": "# time, symbol and price\n" + CSV + "# end\n",
    "no header": csv(header=False),
    "title and no header": "My prices\n" + csv(header=False),
    "row numbers": CLEAN.to_csv(),
    "row numbers, as in R": CLEAN.set_axis(range(1, 28)).to_csv(index_label=False),
    "reordered": csv(CLEAN[["price", "symbol", "time"]]),
    "newest first": csv(CLEAN[::-1]),
    "shuffled": csv(CLEAN.sample(frac=1, random_state=0)),
    "remarks": csv(CLEAN.assign(Remarks="ok, fine\nreally")),
    "german": csv(
        split("%d.%m.%Y", "%H:%M"),
        sep=";",
        decimal=",",
        header=["Datum", "Uhrzeit", "Kürzel", "Kurs"],
    ).encode("cp1252"),
    "russian": csv(sep=";", header=["Время", "Тикер", "Цена"]).encode("cp1251"),
    "chinese": csv(header=["时间", "代码", "收盘价"]).encode("gbk"),
    "unknown language": csv(header=["aika", "osake", "hinta"]),
    "quoted commas": csv(decimal=","),
    "thousands": csv(float_format="${:,.2f}".format),
    "french thousands": csv(sep=";", decimal=",").replace(";11", ";1\u202f1"),
    "german thousands": csv(sep=";", decimal=",").replace(";11", ";1.1"),
    "full width": CSV.replace("120.5", "１２０.５").replace("AAPL", "ＡＡＰＬ", 1),
    "one in lower case": CSV.replace("AAPL", "aapl", 1),
    "integers": csv(split("%Y%m%d", "%H%M%S")).replace(",09", ",9"),
    "integers, no header": csv(split("%Y%m%d", "%H%M"), header=False),
    "twelve hours": csv(split("%m/%d/%Y", "%I:%M %p")),
    "french hours": csv(split("%d/%m/%Y", "%Hh%M")),
    "day numbers": csv(
        CLEAN.assign(time=(CLEAN["time"] - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
        float_format="%.6f",
    ),
    "wide": WIDE.to_csv(),
    "wide, unnamed index": WIDE.rename_axis(None).to_csv(sep=";", decimal=","),
    "wide, remarks": WIDE.assign(Remarks="ok").to_csv(),
    "two headers": FIELDS.to_csv(),
    "two headers, by ticker": FIELDS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "joined headers": FIELDS.set_axis([f"{s}.{f}" for f, s in FIELDS], axis=1).to_csv(),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "parquet": CLEAN.to_parquet(),
    "parquet, two headers": FIELDS.to_parquet(),
} | {
    spelling: csv(date_format=spelling)
    for spelling in (
        "%Y-%m-%dT%H:%M:%S.%f",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%m/%d/%Y, %I:%M\u202f%p",
        "%d.%m.%Y %H.%M.%S",
        "%Y.%m.%d %H:%M",
        "%Y%m%d%H%M%S",
        "%Y%m%d%H%M",
        "%d-%b-%y %H:%M",
        "%a, %B %d, %Y %H:%M",
        "%d. März %Y %H:%M",
        "%Y年%m月%d日 %H:%M",
    )
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form):
    same(read(FORMS[form]))


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN,
        CLEAN.astype(str),
        CLEAN.astype({"symbol": "category"}),
        CLEAN.set_index(["symbol", "time"]),
        CLEAN.set_axis(range(3), axis=1),
        CLEAN.assign(date=CLEAN["time"].dt.date, time=CLEAN["time"].dt.time),
        CLEAN.assign(date=CLEAN["time"].dt.normalize(), time=lambda t: t["time"] - t["date"]),
        WIDE,
        FIELDS,
    ],
)
def test_frames(frame):
    same(intraday.read(frame))


@pytest.mark.slow
def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    two_columns = CLEAN.assign(date=CLEAN["time"].dt.normalize(), time=CLEAN["time"].dt.time)
    for table in (CLEAN, WIDE, FIELDS, two_columns):
        table.to_excel(path, startrow=2, startcol=1)
        same(intraday.read(path))
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="Notes", index=False)
        for symbol, rows in CLEAN.groupby("symbol"):
            rows[["time", "price"]].to_excel(book, sheet_name=symbol, index=False)
    same(ticks := intraday.read(path))
    assert "Passed over book.xlsx/Notes" in ticks.attrs["summary"]
    same(intraday.read(path, sheet="AAPL"), ONE)


def test_folders_patterns_lists_and_archives(tmp_path):
    (folder := tmp_path / "exports").mkdir()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for symbol, rows in CLEAN.groupby("symbol"):
            rows[["time", "price"]].to_csv(path := folder / f"{symbol}_1min.csv", index=False)
            archive.write(path, path.name)
    (folder / "README.txt").write_text("Exported in March")
    files = sorted(folder.glob("*.csv"))
    for source in (folder, f"{folder}/*.csv", files + files, tmp_path / "all.zip"):
        same(intraday.read(source))


@pytest.mark.parametrize(
    ("file", "symbol"),
    [
        ("intraday_5min_MSFT.csv", "MSFT"),
        ("nt-spy-minute-2011-03.csv", "SPY"),
        ("AAPL.USUSD_Candlestick_1_M_BID_01.02.2017-03.02.2017.csv", "AAPL"),
        ("BRK-B_2021-03-11 (1).csv.gz", "BRK-B"),
        ("MC.PA.csv", "MC.PA"),
        ("2002.T_1m.csv", "2002.T"),
        ("600519_5min.csv", "600519"),
        ("stock_01.csv", "01"),
        ("NASDAQ_AAPL, 5.csv", "AAPL"),
        ("H1.csv", "H1"),
    ],
)
def test_symbol_from_the_name(read, file, symbol):
    same(read(csv(BARS), file), ONE.assign(symbol=symbol))


def test_bars_without_a_header(read):
    same(read(csv(BARS.drop(columns="Adj Close"), header=False), "AAPL.txt"), ONE)


def test_two_stocks_are_not_given_one_name(tmp_path):
    for symbol in ("aapl", "low"):
        WIDE[symbol.upper()].rename("close").to_csv(tmp_path / f"US_{symbol}.csv")
    with pytest.raises(InputError, match="name="):
        intraday.read(tmp_path)
    assert set(intraday.read(tmp_path, name=r"_(\w+)\.")["symbol"]) == {"aapl", "low"}


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("header", [True, False])
def test_epoch_times_are_utc(read, unit, header):
    epoch = CLEAN["time"].dt.as_unit(unit).astype("int64")
    ticks = read(csv(CLEAN.assign(time=epoch), header=header))
    same(ticks, CLEAN.assign(time=CLEAN["time"].dt.tz_localize("UTC")))


@pytest.mark.parametrize("zone", ["%z", " %Z", " America/New_York"])
def test_zones_keep_their_clock_across_its_change(read, zone):
    local = CLEAN.assign(time=CLEAN["time"].dt.tz_localize("America/New_York"))
    same(ticks := read(csv(local, date_format="%Y-%m-%d %H:%M" + zone)), local)
    assert list(ticks["time"].dt.hour) == list(CLEAN["time"].dt.hour)


def test_times_with_and_without_a_zone_need_tz():
    local = ONE.assign(time=ONE["time"].dt.tz_localize("Europe/Paris"), symbol="MC")
    with pytest.raises(InputError, match="tz="):
        intraday.read([ONE, local])
    assert intraday.read([ONE, local], tz="Europe/Paris")["time"].nunique() == len(ONE)


EARLY = CLEAN[CLEAN["time"].dt.day < 13]
ROUND = ONE.assign(price=1200.0 + np.arange(9))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (csv(EARLY, date_format="%d/%m/%Y %H:%M"), {"dayfirst": True}, EARLY),
        (csv(EARLY, date_format="%m/%d/%Y %H:%M"), {"dayfirst": False}, EARLY),
        (csv(date_format="%y-%m-%d %H:%M"), {"time_format": "%y-%m-%d %H:%M"}, CLEAN),
        (csv(date_format="%H%M on %j of %Y"), {"time_format": "%H%M on %j of %Y"}, CLEAN),
        (csv(CLEAN.assign(ask=1.5)).replace("price", "bid"), {"price": "bid"}, CLEAN),
        (csv(CLEAN.assign(other=1.5), header=False), {"price": 2}, CLEAN),
        (csv(CLEAN.assign(qty=5)).replace("symbol", "co"), {"symbol": "co"}, CLEAN),
        (csv(CLEAN.assign(timestamp=STAMPS[0])), {"time": "time"}, CLEAN),
        (csv(ROUND, float_format="{:,.0f}".format), {"decimal": "."}, ROUND),
        (csv(ROUND, sep=";").replace(";12", ";1.2").replace(".0\n", "\n"), {"decimal": ","}, ROUND),
        (
            CSV.replace("NA", "Сбер").encode("cp1251"),
            {"encoding": "cp1251"},
            CLEAN.replace("NA", "Сбер"),
        ),
    ],
    ids=range(11),
)
def test_doubt_names_the_option_that_settles_it(read, content, options, expected):
    with pytest.raises(InputError, match=rf"prices\.csv.*{next(iter(options))}="):
        read(content)
    same(read(content, **options), expected)


def test_other_files_settle_the_order_of_day_and_month(tmp_path):
    for day, rows in CLEAN.groupby(CLEAN["time"].dt.day):
        (tmp_path / f"{day}.csv").write_text(csv(rows, date_format="%d/%m/%Y %H:%M"))
    same(intraday.read(tmp_path))


def test_date_from_the_name(read):
    day = ONE[:3]
    same(read(csv(day[["time", "price"]], date_format="%H:%M"), "AAPL_2021-03-11.csv"), day)


def test_latest_of_one_stamp_comes_last(read):
    rows = [f"2021-03-11 10:0{minute},{100 + i}" for i, minute in enumerate((0, 1, 1, 2))]
    for lines in (rows, rows[::-1]):
        assert list(read("\n".join(["time,price", *lines]))["price"]) == [100, 101, 102, 103]


def test_every_row_is_counted(read):
    extra = [
        "2021-03-15 15:50:00,AAPL,n/a",
        "2021-03-15 15:51:00,AAPL",
        "2021-03-15 15:52:00,AAPL,0",
        "2021-03-15 15:53:00,AAPL,halted",
        "2021-03-15 15:54:00,,12",
        "2021-02-30 15:55:00,AAPL,12",
        ",,",
        "time,symbol,price",
        "Source: the exchange",
    ]
    with pytest.warns(LdtoolsWarning) as caught:
        ticks = read(CSV + "\n".join(extra))
    same(ticks)
    assert ticks.attrs["dropped"] == {
        "no price": 2,
        "price not positive and finite": 1,
        "unreadable price": 1,
        "no symbol": 1,
        "unreadable time": 1,
        "neither time nor price": 3,
    }
    assert any("'halted' in data row 31" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("header", [True, False])
def test_rows_above_the_first_price_are_counted(read, header):
    blank = pd.concat([CLEAN[:2].assign(price=np.nan), CLEAN])
    assert read(csv(blank, header=header)).attrs["dropped"] == {"no price": 2}


def test_numeric_symbols_stay_as_written(read):
    codes = CLEAN.assign(symbol=["000001", "600519", "7203"] * 9)
    same(read(csv(codes, header=["time", "code", "close"])), codes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,symbol,price\n", "no row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "NUL"),
        (gzip.compress(CSV.encode())[:-20], "ended before"),
        (CLEAN.to_parquet()[:-20], "Parquet"),
        (b"PK\x03\x04 cut short", "zip"),
        (CSV.replace(".", ","), "4 cells, not 3"),
        (CSV.replace("LOW", '"LOW', 1), "line 3 opens a quote"),
        (csv(date_format="%Y-%m-%d"), "without times of day"),
        (csv(CLEAN.assign(time="1.61546E+12")), "lost their last digits"),
        (csv(CLEAN.drop(columns="symbol")), "symbol="),
        (csv(BARS.iloc[:, :5], header=["aika", "avaus", "ylin", "alin", "loppu"]), "price="),
        (csv(BARS.iloc[:, :3], header=["time", "bid_px", "ask_px"]), "price="),
        (csv(sep=";").replace("120.5", "120,5"), "decimal="),
        (csv(date_format="%Y-%m-%d %H:%M CST"), "zone 'CST'"),
    ],
    ids=range(15),
)
def test_bad_files_name_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_late_accent_changes_the_encoding(read):
    filler = csv(CLEAN.assign(note="x" * 200), header=False) * 200
    ticks = read(f"time,symbol,price,note\n{filler}Données de la Bourse\n".encode("cp1252"))
    assert (len(ticks), ticks.attrs["dropped"]) == (5400, {"neither time nor price": 1})


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    rows=st.lists(
        st.tuples(st.integers(1, 86399), st.sampled_from(["A", "T", "NA"]), st.integers(1, 10**7)),
        min_size=1,
        max_size=20,
    ),
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    header=st.booleans(),
    spelling=st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]),
)
def test_any_table_survives_saving(tmp_path_factory, rows, sep, decimal, header, spelling):
    table = pd.DataFrame(
        [(pd.Timestamp("2021-03-15") + pd.Timedelta(seconds=t), s, p / 100) for t, s, p in rows],
        columns=CLEAN.columns,
    )
    path = tmp_path_factory.mktemp("any") / "table.csv"
    table.to_csv(path, sep=sep, decimal=decimal, header=header, date_format=spelling, index=False)
    same(intraday.read(path), table)
