"""Prefect's server and flows, the workspace's lock, and the link to DVC."""
