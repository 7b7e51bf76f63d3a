"""What `ingest` hands back: the panel, and an account of how it was made."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np

from atsm.data.panel import YieldPanel
from atsm.ingest.curves.bootstrap import FailedDate
from atsm.ingest.rates.quality import Finding
from atsm.support.files import Record, plain
from atsm.support.wording import listed


@dataclass(frozen=True)
class FileRead:
    """What was found in one file, before any dates or maturities were chosen."""

    name: str
    sheet: str | None
    layout: str
    publisher: str | None
    rows: int
    start: str
    end: str
    frequency: str
    tenors: list[str]
    deposits: list[str]
    units: str
    remarks: list[str]

    def __str__(self) -> str:
        traits = [self.sheet and f"sheet {self.sheet!r}", self.layout, self.publisher]
        deposits = f" (deposits: {listed(self.deposits, most=20)})" if self.deposits else ""
        return (
            f"Read {self.name} ({', '.join(filter(None, traits))}): {self.rows} rows, "
            f"{self.start} to {self.end}, {self.frequency}\n  tenors: {_tenors(self.tenors)}{deposits}\n  "
            + "; ".join([f"units: {self.units}", *self.remarks])
        )


def _tenors(labels: list[str]) -> str:
    return " ".join(labels if len(labels) <= 40 else [*labels[:6], "...", *labels[-2:], f"({len(labels)})"])


@dataclass(frozen=True)
class Ingested:
    """The result of `ingest`: a panel with its provenance.

    Attributes:
        panel: The zero yields.
        files: What was read from each file.
        kind, convention: Of the rates in the files.
        treatment: In words, how those rates became zero yields.
        failed_dates: Those that could not be bootstrapped, and why.
        findings, finding_counts: What the quality checks found, and how often.
        warnings, notes: What was left out, was assumed or looks wrong; and what else was done.
    """

    panel: YieldPanel
    files: list[FileRead]
    kind: str
    convention: str | None
    treatment: str
    failed_dates: list[FailedDate]
    findings: list[Finding]
    finding_counts: dict[str, int]
    warnings: list[str]
    notes: list[str]

    def to_dict(self) -> Record:
        """Return everything but the yields, for JSON. It holds no folder names and no times.

        Example:
            >>> atsm.ingest.ingest("yields.csv").to_dict()["panel"]
        """
        panel = self.panel
        content = {name: value for name, value in vars(self).items() if name != "panel"}
        for name in ("files", "failed_dates", "findings"):
            content[name] = [asdict(item) for item in content[name]]
        for failure in content["failed_dates"]:
            if failure["cause"] is None:
                del failure["cause"]
        content["panel"] = {
            "name": panel.name,
            "simulated": panel.simulated,
            "dates": len(panel),
            "start": str(panel.dates[0].date()),
            "end": str(panel.dates[-1].date()),
            "maturities": panel.labels,
            "missing": np.isnan(panel.yields).sum(),
        }
        return plain(content)

    def summary(self) -> str:
        """Return a text on what was read and what came of it, with the first few findings of each check.

        Example:
            >>> print(atsm.ingest.ingest("yields.csv").summary())
        """
        panel = self.panel
        lines = [*map(str, self.files), f"Kind: {self.treatment}", *self.notes]
        lines.append(
            f"Panel{' (SIMULATED)' * panel.simulated}: {len(panel)} dates, {panel.dates[0].date()} to "
            f"{panel.dates[-1].date()}, {_tenors(list(panel.labels))}, "
            f"{np.isnan(panel.yields).sum()} yields missing"
        )
        lines += [f"Not bootstrapped: {failure}" for failure in self.failed_dates]
        counts = ", ".join(f"{count} {check}" for check, count in self.finding_counts.items())
        lines.append(f"Quality: {counts or 'nothing found'}")
        for check in self.finding_counts:
            worst = sorted(
                (item for item in self.findings if item.check == check), key=lambda item: -item.count
            )
            lines += [f"  {check}: {item.message}" for item in worst[:3]]
        return "\n".join(lines)
