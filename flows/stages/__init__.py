"""The stages of dvc.yaml, each a function of that name in the module of that name."""

STAGES = ("prepare", "ingest", "watch", "estimate", "diagnose", "forecast", "report", "publish", "track")
# The others start no server and import little, which keeps a run with nothing to do short.
FLOWS = ("ingest", "estimate", "diagnose", "forecast", "report")
# The flows that hand their jobs to workers.
PARALLEL = ("estimate", "diagnose", "forecast", "report")
