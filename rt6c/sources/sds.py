"""The day files of an SDS archive: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from rt6c.conventions import DAY_NS
from rt6c.errors import Rt6cError
from rt6c.station.config import StationConfig
from rt6c.station.description import FOREVER_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CHANNEL = re.compile(r"[\w-]*\.[\w-]+\.[\w-]*\.\w+", re.ASCII)


def day_file(root: Path, channel: str, day: int) -> Path:
    """Where NET.STA.LOC.CHA keeps the day that is `day` days after 1970-01-01."""
    if not _CHANNEL.fullmatch(channel):
        raise Rt6cError(f"{channel!r} cannot name a file in an archive: use codes of letters and digits")
    network, station, _, code = channel.split(".")
    when = date(1970, 1, 1) + timedelta(days=day)
    return root / f"{when:%Y}" / network / station / f"{code}.D" / f"{channel}.D.{when:%Y.%j}"


def parse_window(start: str | None, end: str | None) -> tuple[int, int]:
    window_ns = (_parse_time(start) if start else -FOREVER_NS, _parse_time(end) if end else FOREVER_NS)
    if window_ns[0] >= window_ns[1]:
        raise Rt6cError(f"--start {start} is not before --end {end}")
    return window_ns


def expand_archives(paths: Iterable[Path], stations: Sequence[StationConfig], window_ns: tuple[int, int]) -> list[Path]:
    """Replace each folder by its day files that may hold the stations' channels in the window."""
    channels = dict.fromkeys(channel for station in stations for channel in station.channels)
    # A record that crosses midnight is filed under the day on which it starts.
    days = range(window_ns[0] // DAY_NS - 1, window_ns[1] // DAY_NS + 1)
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        if FOREVER_NS in map(abs, window_ns):
            raise Rt6cError(f"{path} is a folder: name its files, or give --start and --end to read it as SDS")
        found = [file for channel in channels for day in days if (file := day_file(path, channel, day)).is_file()]
        found = [file for file in found if file.stat().st_size]
        if not found:
            example = day_file(path, next(iter(channels)), days[1])
            raise Rt6cError(f"the archive {path} has no file for that time, such as {example}")
        files += found
    return files


def _parse_time(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError as error:
        raise Rt6cError(f"{text!r} is not a time such as 2024-04-02T23:58:12") from error
    if not 1900 <= moment.year <= 2100:
        raise Rt6cError(f"{text!r} is not between the years 1900 and 2100")
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
