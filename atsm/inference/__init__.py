"""How precise a fit is, whether the data reject it, and how it ranks."""

from atsm.inference._bootstrap import Bootstrap, bootstrap
from atsm.inference._comparison import likelihood_ratio_test, nested_tests, rank
from atsm.inference._diagnose import diagnose
from atsm.inference._errors import StandardErrors, standard_errors
from atsm.inference._innovations import innovations
from atsm.inference._lm import lm_test
from atsm.inference._stability import stability_test
from atsm.inference._summary import Summary, summarise

__all__ = [
    "Bootstrap",
    "StandardErrors",
    "Summary",
    "bootstrap",
    "diagnose",
    "innovations",
    "likelihood_ratio_test",
    "lm_test",
    "nested_tests",
    "rank",
    "stability_test",
    "standard_errors",
    "summarise",
]
