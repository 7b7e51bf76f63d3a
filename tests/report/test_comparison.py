import numpy as np
import pandas as pd
import pytest

from atsm.report import Dataset
from atsm.report._accuracy import accuracy_blocks
from atsm.report._comparison import comparison_blocks
from tests.fits import fitted, panel, with_loglik


def forecasts(**sizes):
    """Forecasts whose errors are about these multiples of the random walk's, at horizons 1 and 6."""
    rng, dates, tables = np.random.default_rng(0), pd.date_range("2000-01-31", periods=206, freq="ME"), []
    for k, horizon in enumerate((1, 6)):
        walk = 0.001 * rng.standard_normal(200)
        for model, size in sizes.items():
            own = 0.001 * rng.standard_normal(200)
            columns = {
                "model": model,
                "origin": dates[:200],
                "target": dates[horizon:][:200],
                "horizon": horizon,
            }
            errors = size[k] * own * np.sqrt((walk**2).sum() / (own**2).sum())
            columns |= {"maturity": "1y", "forecast": 0.05 + errors, "actual": 0.05, "current": 0.05 + walk}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize(
    ("sizes", "best", "verdict"),
    [
        ({"a": (1.2, 1.1)}, "Random walk [random-walk]", "No"),
        ({"a": (1.2, 0.5), "b": (1.1, 1.1)}, "a", "Yes, at 6 months"),
        ({"a": (0.99, 0.98)}, "a", "At 1 month and 6 months, but not significantly"),
        ({"a": (1.2, 1.1), "diebold-li": (0.5, 0.5)}, "Diebold and Li [diebold-li]", "No"),
    ],
)
def test_who_forecasts_best(sizes, best, verdict):
    cards = next(accuracy_blocks(Dataset("x", panel=panel(), forecasts=forecasts(**sizes)))).cards
    assert [card.answer for card in cards] == [best, verdict]


def test_the_best_fit_is_chosen_among_comparable_ones():
    small = fitted()
    fits = {
        "continuous": fitted(estimator="continuous"),
        "large": fitted(errors="per-maturity"),
        "small": small,
        "outside": with_loglik(small, small.loglik + 50, outside_domain=0.5),
    }
    cards, ranking, others, *_ = comparison_blocks(Dataset("x", fits))
    (best,) = cards.cards
    assert fits["continuous"].bic < small.bic
    assert best.answer == f"{small.title} [small]"
    assert f"{small.title} [outside]: a better BIC, but with factors outside their domain." in best.details
    assert (ranking.title, len(ranking.rows)) == ("Ranked by BIC: density of all yields", 3)
    assert (others.title, others.rows[0][0]) == ("Not ranked", f"{fits['continuous'].title} [continuous]")


def test_a_single_fit_is_not_ranked():
    assert not list(comparison_blocks(Dataset("x", {"one": fitted()})))
