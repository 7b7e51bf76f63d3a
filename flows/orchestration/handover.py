"""A stage command's end of the `relay`. It runs once for each stage, so it imports next to nothing."""

import json
import os
from multiprocessing.connection import Client
from pathlib import Path

VARIABLE = "ATSM_RELAY"


def hand_over(stage: str) -> bool | None:
    """Have the run that started DVC do this stage. Returns whether it succeeded; None if there is no run."""
    relay = json.loads(os.environ.get(VARIABLE, "{}"))
    # DVC starts a stage in the folder of its dvc.yaml.
    if relay.get("root") != str(Path.cwd().resolve()):
        return None
    try:
        with Client(tuple(relay["address"]), authkey=relay["key"].encode()) as run:
            run.send_bytes(stage.encode())
            return run.recv_bytes() == b"done"
    except (EOFError, OSError):
        return False
