import warnings

import pytest


@pytest.fixture(autouse=True)
def _quiet():
    """The warnings of a fit are read from `Fit.warnings` here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield
