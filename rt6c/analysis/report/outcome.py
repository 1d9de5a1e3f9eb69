"""What `rt6c correct` gives for the record that the report is about."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from rt6c.analysis.report.digest import Lines, lines_of, peaks
from rt6c.analysis.report.schemes import Quantity
from rt6c.analysis.report.tilt import tilt_of
from rt6c.analysis.signals import Three, three
from rt6c.core.block import Block
from rt6c.core.conventions import NS_PER_S, Floats
from rt6c.core.errors import Rt6cError
from rt6c.core.series import rows

_FIRST_COLUMNS: dict[Quantity, str] = {"angle": "angle_e", "acceleration": "acc_e", "displacement": "disp_e"}


class Outcome(Struct, frozen=True, kw_only=True):
    """At the last sample, but for the peaks and the flags. A sigma is None where the configuration gives none."""

    angle_rad: Three
    tilt_rad: float
    azimuth_deg: float
    tilt_sigma_rad: float | None
    offset_m: Three | None
    """None without `displacement = true`."""
    offset_sigma_m: Three | None
    peak_acceleration_m_s2: Three
    flags: tuple[str, ...]


class Curves(NamedTuple):
    lines: dict[Quantity, Lines]
    sigma_rows: Floats
    """Time in s, then one standard deviation of tilt, and of displacement east, north and up."""
    flagged_s: list[tuple[float, float]]
    flags: tuple[str, ...]


def outcome_of(corrected: Iterable[Block], start_ns: int, end_ns: int) -> tuple[Outcome, Curves]:
    """Of the pipeline's blocks, those between two times."""
    if not (blocks := list(_between(corrected, start_ns, end_ns))):
        raise Rt6cError("the correction gives nothing for this record: see what `rt6c correct` says of it")
    last, lines, ends, sizes = blocks[-1], {}, {}, {}
    # One quantity at a time, to hold no second copy of the whole.
    for quantity, column in _FIRST_COLUMNS.items():
        if column in last.columns:
            first = last.columns.index(column)
            values = np.concatenate([block.data[:, first : first + 3] for block in blocks])
            lines[quantity] = lines_of(values, last.rate_hz)
            ends[quantity], sizes[quantity] = three(values[-1]), three(peaks(values))
    tilt_rad, azimuth_deg = tilt_of(np.array([ends["angle"]]))
    outcome = Outcome(
        angle_rad=ends["angle"],
        tilt_rad=tilt_rad,
        azimuth_deg=azimuth_deg,
        tilt_sigma_rad=last.sigma.tilt_rad if last.sigma else None,
        offset_m=ends.get("displacement"),
        offset_sigma_m=last.sigma.disp_m if last.sigma else None,
        peak_acceleration_m_s2=sizes["acceleration"],
        flags=tuple(sorted({flag for block in blocks for flag in block.flags})),
    )

    def since_s(time_ns: int) -> float:
        return (time_ns - start_ns) / NS_PER_S

    flagged_s = [(since_s(block.start_ns), since_s(block.end_ns)) for block in blocks if block.flags]
    return outcome, Curves(
        lines, np.vstack([sigma_rows(block, start_ns) for block in blocks]), flagged_s, outcome.flags
    )


def sigma_rows(block: Block, start_ns: int) -> Floats:
    """A block's part of `Curves.sigma_rows`."""
    windows = np.empty((0, 5)) if block.sigma_windows is None else block.sigma_windows
    windows = windows[windows[:, 0] > 0]  # a block that was cut from another keeps the earlier windows
    times_s = (block.start_ns - start_ns) / NS_PER_S + np.minimum(windows[:, 0], len(block.data)) / block.rate_hz
    return np.column_stack([times_s, windows[:, 1:]])


def describe_outcome(outcome: Outcome) -> list[str]:
    sentences = [
        f"It ends with a tilt of {with_sigma(outcome.tilt_rad, outcome.tilt_sigma_rad)} rad "
        f"toward {outcome.azimuth_deg:.0f}°."
    ]
    if outcome.offset_m is None:
        sentences.append("It gives no displacement: set displacement = true in [station.correction].")
    else:
        offsets = map(with_sigma, outcome.offset_m, outcome.offset_sigma_m or (None,) * 3)
        sentences.append("The ground has moved by {} m east, {} m north and {} m up.".format(*offsets))
    return sentences


def with_sigma(value: float, sigma: float | None) -> str:
    return f"{value:.3g} ± {sigma:.2g}" if sigma and math.isfinite(sigma) else f"{value:.3g}"


def _between(blocks: Iterable[Block], start_ns: int, end_ns: int) -> Iterator[Block]:
    for block in blocks:
        first, stop = (round((ns - block.start_ns) * block.rate_hz / NS_PER_S) for ns in (start_ns, end_ns))
        if max(first, 0) < min(stop, len(block.data)):
            yield rows(block, max(first, 0), stop)
