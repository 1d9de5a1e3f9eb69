"""What `rt6c analyze` says about one station's record."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import asdict

from rt6c.analysis.events import EventFinder, follows, join, sound_parts
from rt6c.analysis.measure import Event, Measurement, Stretch, measure
from rt6c.analysis.signals import Band, band_pass, usable_band
from rt6c.block import Block
from rt6c.errors import Rt6cError

_MAX_STRETCH_SAMPLES = 720_000  # an hour at 200 Hz


class RecordAnalysis(Measurement, frozen=True, kw_only=True):
    """The measurement of the record as a whole, which needs no trigger, and the events within it."""

    events: tuple[Event, ...]


def analyze_record(
    blocks: Iterable[Block], band_hz: Band, distance_km: float | None
) -> tuple[RecordAnalysis, Stretch]:
    """The analysis, and the samples of its overall figures: the strongest stretch, if there are several."""
    finder = EventFinder(band_hz, distance_km)
    events: list[Event] = []
    strongest, most_energy = None, -1.0
    for run in _runs(blocks):
        events += finder.feed(run)
        stretch = join(run)
        passed = band_pass(stretch.motion[:, 3:], usable_band(band_hz, stretch.rate_hz), stretch.rate_hz)
        if (energy := float(np.sum(passed**2))) > most_energy:
            strongest, most_energy = stretch, energy
    if strongest is None:
        raise Rt6cError("the files hold no time that all six channels cover: give the files of both sensors")
    overall = asdict(measure(strongest, band_hz, distance_km))
    return RecordAnalysis(**overall, events=(*events, *finder.flush())), strongest


def _runs(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    run: list[Block] = []
    size = 0
    for block in (part for block in blocks for part in sound_parts(block)):
        if run and (size >= _MAX_STRETCH_SAMPLES or not follows(block, run[-1])):
            yield run
            run, size = [], 0
        run.append(block)
        size += len(block.data)
    if run:
        yield run
