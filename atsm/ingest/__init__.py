"""From files of yields or quotes to a `YieldPanel`."""

from atsm.ingest._download import download
from atsm.ingest._options import IngestOptions
from atsm.ingest._reading import ingest, read_panel
from atsm.ingest._result import DataWarning, Ingested
from atsm.ingest._samples import sample_available, write_mcculloch_kwon, write_simulated_quotes
from atsm.ingest._sources import Source
from atsm.ingest._storage import write_panel

__all__ = [
    "DataWarning",
    "IngestOptions",
    "Ingested",
    "Source",
    "download",
    "ingest",
    "read_panel",
    "sample_available",
    "write_mcculloch_kwon",
    "write_panel",
    "write_simulated_quotes",
]
