"""Time and memory from a CSV file to all intraday statistics, at the size of the thesis's data.

    python -m benchmarks.intraday            # about 3 minutes, and 1.6 GB of temporary files

Times are CPU times on one core, the median of several turns taken alternately.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from threadpoolctl import threadpool_limits

from ldtools import intraday

STOCKS, DAYS = 500, 22


def write_market(path: Path, months: int, absent: float = 0) -> int:
    """Each stock misses each day with probability `absent`. Returns the number of rows."""
    rows = 0
    with path.open("wb") as file:
        file.write(b"time,symbol,price\n")
        for month in range(months):
            ticks = intraday.simulate_market(STOCKS, DAYS, seed=month)
            present = np.random.default_rng(month).random((DAYS, 1, STOCKS)) >= absent
            ticks = ticks[present.repeat(len(ticks) // present.size, axis=1).ravel()]
            columns = {
                "time": (ticks["time"] + pd.Timedelta(weeks=5 * month)).dt.as_unit("s"),
                "symbol": ticks["symbol"],
                "price": ticks["price"].round(4),
            }
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)
            rows += len(ticks)
    return rows


def pipeline(path: Path) -> np.ndarray:
    """The seconds spent reading, binning, on moments and correlations alone, and on everything."""
    marks = [time.process_time()]
    ticks = intraday.read(path)
    marks.append(time.process_time())
    prices = intraday.bin_prices(ticks, "1min", ("09:30", "16:00"))
    marks.append(time.process_time())
    x = intraday.returns(prices)
    for statistic in (intraday.single_stock, intraday.cross_section, intraday.correlations):
        statistic(x)
    del x
    marks.append(time.process_time())
    intraday.analyse(prices)
    return np.diff([*marks, time.process_time()])


def compare(title: str, path: Path, turns: int) -> None:
    theirs, ours = [], []
    for _ in range(turns):
        start = time.process_time()
        pd.read_csv(path, parse_dates=["time"])
        theirs.append(time.process_time() - start)
        ours.append(pipeline(path))
    baseline, (read, binning, *statistics) = np.median(theirs), np.median(ours, axis=0)
    print(f"{title}: read_csv {baseline:.2f} s, read {read:.2f} s, bin_prices {binning:.2f} s")
    for name, seconds in zip(("moments and correlations", "analyse"), statistics, strict=True):
        ratio = (read + binning + seconds) / baseline
        print(f"  {name} {seconds:.2f} s; from the file, {ratio:.1f} times read_csv", flush=True)


def peak_memory(path: Path) -> float:
    with threadpool_limits(1):
        pipeline(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--months", type=int, default=10, help="for the memory run; 0 skips it")
    args = parser.parse_args()
    print(f"pandas {pd.__version__}, pyarrow {pa.__version__}")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        path = Path(folder) / "market.csv"
        for absent in (0, 0.01) if args.turns else ():
            rows = write_market(path, 1, absent)
            compare(f"{rows:,} rows, {absent:.0%} of stock-days absent", path, args.turns)
        if args.months:
            rows = write_market(path, args.months)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                gigabytes = pool.apply(peak_memory, [path])
            print(f"{rows:,} rows: peak resident memory {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
