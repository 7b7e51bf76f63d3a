"""MLflow: where the history is kept, results as runs, and the model registry."""
