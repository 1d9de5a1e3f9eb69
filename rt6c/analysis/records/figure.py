"""A record before and after the correction. It is thinned as it passes, so its length does not matter."""

from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rt6c.analysis.canvas import save
from rt6c.analysis.report.figures import outcome_figure
from rt6c.analysis.report.outcome import Curves, sigma_rows
from rt6c.analysis.report.schemes import Quantity
from rt6c.analysis.thinning import Sketch
from rt6c.core.block import COLUMNS, Block
from rt6c.core.conventions import NS_PER_S, Floats, format_time
from rt6c.core.series import follows
from rt6c.offline.records import by_record, record_path
from rt6c.offline.summary import describe_offset
from rt6c.station.config import CorrectionConfig
from rt6c.stream.baseline import baseline_samples, quiet_part

_COLUMNS: dict[Quantity, slice] = {"acceleration": slice(3, 6), "displacement": slice(12, 15), "angle": slice(6, 9)}


class Drawings:
    """Of one station's records."""

    def __init__(self, correction: CorrectionConfig) -> None:
        self._correction = correction
        self._records: list[tuple[int, Block, Curves]] = []
        """The start, the last block, and what to draw."""

    def __len__(self) -> int:
        return len(self._records)

    def noting(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The same blocks."""
        for first, record in by_record(blocks):
            sketches = {name: Sketch() for name, columns in _COLUMNS.items() if columns.stop <= len(first.columns)}
            sigmas, flagged_s, flags = [], [], dict[str, None]()
            for block in record:
                times_s = _times_s(block, first.start_ns)
                for name, sketch in sketches.items():
                    sketch.add(times_s, block.data[:, _COLUMNS[name]])
                sigmas.append(sigma_rows(block, first.start_ns))
                flagged_s += [(times_s[0], times_s[-1] + 1 / block.rate_hz)] * bool(block.flags)
                flags |= dict.fromkeys(block.flags)
                yield block
            lines = {name: sketch.lines() for name, sketch in sketches.items()}
            self._records.append((first.start_ns, block, Curves(lines, np.vstack(sigmas), flagged_s, tuple(flags))))

    def draw(self, uncorrected: Iterable[Block], path: Path, *, alone: bool) -> None:
        """Unless there is one record `alone`, each figure goes to its `record_path`."""
        for (start_ns, last, curves), (_, record) in zip(self._records, by_record(uncorrected), strict=True):
            acceleration, displacement, breaks_s = self._before(record, start_ns)
            before: dict[Quantity, Sketch] = {"acceleration": acceleration, "displacement": displacement}
            title = f"{last.station} from {format_time(start_ns)}"
            if len(last.columns) > len(COLUMNS):
                title += f"\n{describe_offset(last, curves.sigma_rows[:, 2:].max(), self._correction)}"
            names = None if last.columns[0] == COLUMNS[0] else tuple(name[-1].upper() for name in last.columns[:3])
            length_s = (last.end_ns - start_ns) / NS_PER_S
            figure = outcome_figure(curves, length_s, {key: each.lines() for key, each in before.items()}, title, names)
            for panel, span_s in product(figure.axes, breaks_s):
                panel.axvspan(*span_s, color="white", lw=0, zorder=2.2)  # the curves were drawn across it
            save(figure, path if alone else record_path(path, last.station, start_ns))

    def _before(self, record: Iterable[Block], start_ns: int) -> tuple[Sketch, Sketch, list[tuple[float, float]]]:
        """The acceleration less its baseline's mean, and its double integral, as one would have without a gyro.

        Also the times for which there are no samples.
        """
        sketches, previous, breaks_s = (Sketch(), Sketch()), None, []
        for block in record:
            if not (previous and follows(block, previous)):
                early = block.data[: baseline_samples(self._correction, block.rate_hz)]
                quiet = quiet_part(early, np.zeros(len(early), np.uint8), self._correction, block.rate_hz)
                rest = early[quiet, 3:].mean(axis=0)
                ends = np.zeros((3, 3))
                if previous and block.start_ns > previous.end_ns:
                    breaks_s.append((_times_s(previous, start_ns)[-1], _times_s(block, start_ns)[0]))
            series = [block.data[:, 3:] - rest]
            for order in (0, 1):
                integral = cumulative_trapezoid(np.vstack([ends[order], series[-1]]), dx=1 / block.rate_hz, axis=0)
                series.append(ends[order + 1] + integral)
            ends, previous = np.array([values[-1] for values in series]), block
            for sketch, values in zip(sketches, series[::2], strict=True):
                sketch.add(_times_s(block, start_ns), values)
        return *sketches, breaks_s


def _times_s(block: Block, start_ns: int) -> Floats:
    return (block.start_ns - start_ns) / NS_PER_S + np.arange(len(block.data)) / block.rate_hz
