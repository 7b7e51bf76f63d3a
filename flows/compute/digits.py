"""How many digits the long tables keep. DVC stores them anew with each update, so noise fills the disk."""

import numpy as np
import pandas as pd

# A hundredth of a basis point, as in the Federal Reserve's curve.
RATE_DECIMALS = 6
# Factors may have any scale, so it is significant digits that they keep.
FACTOR_FORMAT = "%.6g"
# Six significant digits too. Only a rounding in binary leaves bytes of zeros, which take no room.
_BITS = 20
_ZSTD_LEVEL = 12


def rounded(rates: pd.DataFrame) -> pd.DataFrame:
    """Its floats to `RATE_DECIMALS`. Adding zero takes the sign off one that was only just negative."""
    return rates.assign(**{name: x.round(RATE_DECIMALS) + 0.0 for name, x in _floats(rates).items()})


def small_parquet(table: pd.DataFrame) -> bytes:
    """The table with the same types, and its floats to six significant digits."""
    short = {}
    for name, values in _floats(table).items():
        mantissa, exponent = np.frexp(values.to_numpy())
        short[name] = np.ldexp(np.round(np.ldexp(mantissa, _BITS)), exponent - _BITS)
    return table.assign(**short).to_parquet(
        index=False,
        compression="zstd",
        compression_level=_ZSTD_LEVEL,
        use_dictionary=[name for name in table if name not in short],
        use_byte_stream_split=list(short),
    )


def _floats(table: pd.DataFrame) -> pd.DataFrame:
    return table.select_dtypes("float")
