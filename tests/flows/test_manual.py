"""The pages of the manual whose examples run a pipeline. tests/test_docs.py has the others."""

import os
from unittest import mock

import pytest

from tests.flows.in_process import in_process
from tests.manual import PAGES, follow, name, runs_a_pipeline


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if runs_a_pipeline(page)], ids=name)
def test_examples_run(page, server, tmp_path):
    import mlflow

    # An example may name a tracking store, which MLflow keeps in a global and in the environment.
    with in_process(), mock.patch.dict(os.environ):
        try:
            follow(page, tmp_path)
        finally:
            mlflow.set_tracking_uri(None)
