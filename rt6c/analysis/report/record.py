"""The comparison for one station's record, with what a reader should know about that record."""

from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import asdict

from rt6c.analysis.events.record import longest_series
from rt6c.analysis.report.comparison import Comparison, compare
from rt6c.analysis.report.outcome import Curves, Outcome, outcome_of
from rt6c.analysis.report.schemes import SchemeRuns
from rt6c.core.block import Block
from rt6c.core.conventions import format_time
from rt6c.station.description import Station


@dataclass(frozen=True)
class Report:
    station: str
    start_ns: int
    runs: SchemeRuns
    comparison: Comparison
    outcome: Outcome
    curves: Curves
    notes: list[str]

    @property
    def about(self) -> str:
        runs = self.runs
        return (
            f"{len(runs.demeaned) / runs.rate_hz:.0f} s at {runs.rate_hz:g} Hz "
            f"from {format_time(self.start_ns)}, with a baseline of {runs.baseline_s:g} s"
        )

    def as_table(self) -> dict[str, object]:
        """What `rt6c report --json` prints."""
        runs = self.runs
        record = {"station": self.station, "start_ns": self.start_ns, "rate_hz": runs.rate_hz, "n": len(runs.demeaned)}
        return record | asdict(self.comparison) | {"corrected": self.outcome, "notes": self.notes}


def report_on(station: Station, uncorrected: Iterable[Block], corrected: Iterable[Block]) -> Report:
    """From the pipeline's blocks for one recording, without and with the correction."""
    record, pieces = longest_series(uncorrected)
    runs = SchemeRuns(record.data, record.rate_hz, station.config.correction.baseline_s, station.latitude_deg)
    start_ns, end_ns = record.start_ns, record.end_ns
    del record  # the runs have their own copy of its samples
    comparison = compare(runs)
    outcome, curves = outcome_of(corrected, start_ns, end_ns)
    notes = list(comparison.notes)
    if pieces > 1:
        notes.append(f"The record is in {pieces} pieces, and this is the longest.")
    if outcome.flags:
        notes.append(f"Some samples are flagged: {', '.join(outcome.flags)}.")
    calibration = station.calibration_at(start_ns)
    if not isinstance(calibration, str) and calibration.velocity:
        notes.append(
            "The acceleration is rebuilt from a velocity sensor, which cannot hold a step: trust the gyro's "
            "static tilt, and no offset."
        )
    return Report(station.id, start_ns, runs, comparison, outcome, curves, notes)
