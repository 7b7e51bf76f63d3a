"""The pages of the manual whose examples run a pipeline. tests/test_docs.py has the others."""

import pytest

from tests.flows.in_process import in_process
from tests.manual import PAGES, follow, name, runs_a_pipeline


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if runs_a_pipeline(page)], ids=name)
def test_examples_run(page, server, tmp_path):
    with in_process():
        follow(page, tmp_path)
