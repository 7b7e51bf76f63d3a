"""Bootstrapping daily USD LIBOR and swap quotes: atsm against a plain QuantLib loop.

    python -m benchmarks.bootstrap [FOLDER]

FOLDER holds FRED's text files of 3m and 6m LIBOR and of the swap rates; the default is
$ATSM_TEST_DATA/usd-libor-swaps. atsm's time includes reading the files and checking their quality;
the loop is handed the quotes.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from atsm.ingest import IngestOptions, ingest

TENORS = {"USD3MTD156N": "3M", "USD6MTD156N": "6M"} | {
    f"DSWP{y}": f"{y}Y" for y in (1, 2, 3, 4, 5, 7, 10, 30)
}


def read_series(path: Path) -> pd.Series:
    rows = [
        line.split() for line in path.read_text(encoding="utf-8").partition("\nDATE ")[2].splitlines()[1:]
    ]
    return pd.Series({pd.Timestamp(day): float(rate) / 100 for day, rate in rows if rate != "."})


def plain_loop(quotes: pd.DataFrame, maturities: np.ndarray) -> np.ndarray:
    """The usual recipe: deposit and swap helpers on one curve, built anew each day."""
    calendar = ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom())
    roll, actual = ql.ModifiedFollowing, ql.Actual360()
    # No fixing lag on the index, or a quote made on a holiday would ask for a past fixing.
    index = ql.IborIndex("Libor", ql.Period("3M"), 0, ql.USDCurrency(), calendar, roll, False, actual)
    fixed_leg = calendar, ql.Semiannual, roll, ql.Thirty360(ql.Thirty360.BondBasis)
    periods = [ql.Period(tenor) for tenor in quotes.columns]
    yields = []
    for day, rates in zip(quotes.index, quotes.to_numpy().tolist(), strict=True):
        spot = calendar.advance(ql.Date(day.day, day.month, day.year), 2, ql.Days)
        ql.Settings.instance().evaluationDate = spot
        helpers = [
            ql.DepositRateHelper(rate, period, 0, calendar, roll, True, actual)
            if period.units() == ql.Months
            else ql.SwapRateHelper(rate, period, *fixed_leg, index)
            for rate, period in zip(rates, periods, strict=True)
        ]
        curve = ql.PiecewiseLogLinearDiscount(spot, helpers, ql.Actual365Fixed())
        yields.append([-np.log(curve.discount(years, True)) / years for years in maturities])
        # Live helpers would rebuild their swaps when the evaluation date moves on.
        del curve, helpers
    return np.array(yields)


def main() -> None:
    if len(sys.argv) < 2 and "ATSM_TEST_DATA" not in os.environ:
        sys.exit(__doc__)
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(os.environ["ATSM_TEST_DATA"], "usd-libor-swaps")
    files = {tenor: folder / f"{name}.txt" for name, tenor in TENORS.items()}
    quotes = pd.DataFrame({tenor: read_series(path) for tenor, path in files.items()}).dropna()

    began = time.process_time()
    result = ingest(files.values(), IngestOptions(start=quotes.index[0], end=quotes.index[-1]), progress=True)
    between = time.process_time()
    theirs = plain_loop(quotes, result.panel.maturities)
    ours, plain = between - began, time.process_time() - between

    difference = np.abs(result.panel.to_frame().loc[quotes.index].to_numpy() - theirs).max()
    print(f"atsm:       {ours:6.1f} CPU s, {len(result.panel)} days, {len(result.failed_dates)} failed")
    print(f"plain loop: {plain:6.1f} CPU s, {len(quotes)} complete days")
    print(f"atsm is {plain / ours:.1f} times as fast; the yields differ by at most {difference:.1e}")


if __name__ == "__main__":
    main()
