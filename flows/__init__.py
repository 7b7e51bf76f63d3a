"""The pipeline: Prefect flows, DVC stages and MLflow tracking."""
