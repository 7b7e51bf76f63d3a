import numpy as np
from scipy.ndimage import median_filter

from atsm.ingest.rates.quality import _running_median


def test_it_is_scipys_filter_at_any_length():
    for length in (1, 2, 3, 6, 7, 40, 100):
        values = np.random.default_rng(length).normal(size=length)
        for width in (7, 41):
            expected = median_filter(values, min(width, length), mode="mirror")
            np.testing.assert_array_equal(_running_median(values, width, slice(None)), expected)
