"""Measure the figures of the manual's page on intraday statistics.

python -m verification.intraday [errors] [flags] [findings]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from ldtools import intraday

PRICES = Path(__file__).parents[2] / "shared" / "market" / "us_1min.csv.gz"
HOURS, DAYS, MARKETS = ("09:30", "16:00"), 22, 300
PARTS = {
    "early": slice(None, "09:59:59"),
    "midday": slice("12:00:00", "14:00:00"),
    "late": slice("15:00:01", None),
}
BASIS_POINT = 1e-4


def errors() -> bool:
    """The errors of the single-stock moments over their scatter, among independent bins."""
    rng, shape, ratios = np.random.default_rng(0), (20, DAYS, 1000), []
    for name, draw in {
        "Gaussian": rng.normal,
        "Student, 4": lambda size: rng.standard_t(4, size),
    }.items():
        shared, own = draw(size=shape[1:]), draw(size=shape)
        found = intraday.patterns(xr.DataArray(own + 0.6 * shared, dims=("stock", "day", "bin")))
        for moment in ("average", "volatility", "skewness", "kurtosis"):
            value, error = found[f"stock_{moment}"], found[f"stock_{moment}_err"]
            ratios.append(float(np.sqrt((error**2).mean()) / value.std()))
            print(f"{name:12}{moment:12}{ratios[-1]:.2f}")
    return min(ratios) > 0.8


def flags() -> bool:
    """How often a market with nothing unusual raises a flag, and a planted one is found."""
    counts = np.zeros((2, 2), int)
    for seed in range(MARKETS):
        plain = intraday.bin_prices(intraday.simulate_market(40, DAYS, seed=seed), "5min")
        cases = [
            (intraday.atypical_days, "day", {"atypical_day": 10}),
            (intraday.anomalous_stocks, "stock", {"anomalous_stock": 10}),
        ]
        for row, (rank, dim, planted) in zip(counts, cases, strict=True):
            market = intraday.simulate_market(40, DAYS, seed=seed, **planted)
            first = rank(intraday.bin_prices(market, "5min")).isel({dim: 0})
            row += (
                bool(rank(plain).flagged.any()),
                bool(first.flagged and first[dim] == plain[dim][10]),
            )
    for name, (false, found) in zip(("days", "stocks"), counts, strict=True):
        print(
            f"{name}: of {MARKETS} markets, {false} with a false flag; {found} planted ones found"
        )
    return bool(counts[:, 0].max() <= 0.05 * MARKETS and counts[:, 1].min() >= 0.9 * MARKETS)


def findings() -> bool:
    """The thesis's findings on real prices. They are measurements, and none is required."""
    if not PRICES.exists():
        print("skipped, since the files of ../shared are absent")
        return True

    def by_part(name: str, values: xr.DataArray) -> None:
        print(name, *(f"{k} {values.sel(bin=part).mean():.2f}" for k, part in PARTS.items()))

    def at(name: str, values: xr.DataArray, *times: str) -> None:
        print(name, *(f"{t} {values.sel(bin=f'{t}:00') / BASIS_POINT:.0f} bp" for t in times))

    ticks = intraday.read(PRICES)
    prices = {n: intraday.bin_prices(ticks, f"{n}min", HOURS) for n in (1, 5, 10)}
    patterns = {n: intraday.patterns(intraday.returns(one)) for n, one in prices.items()}
    for view in ("stock", "cross", "index"):
        at(
            f"{view} volatility:",
            patterns[5][f"{view}_volatility"],
            "09:40",
            "12:35",
            "14:35",
            "15:55",
        )
    for view in ("stock", "cross"):
        by_part(f"{view} kurtosis, 1 min:", patterns[1][f"{view}_kurtosis"])
    for n, day in ((n, one.mean("bin")) for n, one in patterns.items()):
        print(
            f"{n} min: mean {day.stock_average / BASIS_POINT:.2f} bp, "
            f"volatility {day.stock_volatility / BASIS_POINT:.0f} bp, "
            f"skewness {day.stock_skewness:.2f}, kurtosis {day.stock_kurtosis:.1f}"
        )
    found = intraday.correlations(intraday.returns(prices[5]))
    by_part("mean correlation:", found.mean_correlation)
    by_part("λ₁/N:", found.eigenvalue.sel(mode=1) / found.stocks)
    by_part("its noise level:", found.noise_level / found.stocks)
    for mode in (2, 3):
        by_part(f"eigenvalue {mode}:", found.eigenvalue.sel(mode=mode))
    by_part("their noise level:", found.residual_noise_level)
    relative = intraday.relative_prices(intraday.bin_prices(ticks, "5min", ("10:00", "16:00")))
    at("relative prices:", intraday.patterns(relative).stock_volatility, "10:30", "13:00", "16:00")
    for ranked in (intraday.atypical_days(prices[5]), intraday.anomalous_stocks(prices[5])):
        scores = ranked.score[ranked.flagged].to_series().round(1).to_dict()
        print(f"flagged above {ranked.attrs['threshold']:.1f}: {scores}")
    return True


if __name__ == "__main__":
    sections = {f.__name__: f for f in (errors, flags, findings)}
    results = [sections[name]() for name in sys.argv[1:] or sections]
    print("passed" if all(results) else "FAILED")
    sys.exit(not all(results))
