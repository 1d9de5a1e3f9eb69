"""The text that an FDSN station service gives at the level of channels.

ObsPy's reader is not used, since it drops a sensitivity that has no frequency, and names no line for a mistake.
"""

import csv
import math
import re
from collections.abc import Iterator
from typing import Any

MARK = re.compile(
    r'^(?=.*\bStart ?Time\b)(?=.*\bNetwork\b).*\b(?:Network|Channel)\b[ "]*([|;,\t])', re.MULTILINE | re.IGNORECASE
)

_CODES = ("network", "station", "location", "channel")
_NUMBERS = ("latitude", "longitude", "elevation", "depth", "azimuth", "dip", "scale", "scalefreq", "samplerate")


def read_fdsn_text(text: str) -> Iterator[tuple[str, Any]]:
    """Each line's NET.STA.LOC.CHA, and its channel as ObsPy has it. Raises `ValueError` for what is malformed."""
    if not (mark := MARK.search(text)):
        raise ValueError("it has no headings")
    above = text.count("\n", 0, mark.start())
    # A description may hold a lone quote, which the service does not escape.
    quoting: Any = csv.QUOTE_NONE if mark[1] == "|" and '"' not in mark[0] else csv.QUOTE_MINIMAL
    rows = csv.reader(text.split("\n")[above:], delimiter=mark[1], skipinitialspace=True, quoting=quoting)
    headings = list(map(_plain, next(rows)))
    if "channel" not in headings:
        raise ValueError("it lists no channels: ask the service for level=channel")
    if lacking := [name for name in (*_CODES, "scale", "scaleunits") if name not in headings]:
        raise ValueError(f"it has no column {lacking[0]!r}")
    for row in rows:
        cells = [cell.strip() for cell in row]
        if any(cells) and not cells[0].startswith("#") and list(map(_plain, cells)) != headings:
            if len(cells) < len(headings) - 1 or any(cells[len(headings) :]):
                raise ValueError(f"line {above + rows.line_num} has {len(cells)} cells, for {len(headings)} headings")
            said = dict.fromkeys(headings, "") | dict(zip(headings, cells, strict=False))
            try:
                yield ".".join(said[code] for code in _CODES), _channel(said)
            except ValueError as error:
                raise ValueError(f"line {above + rows.line_num}: {error}") from error


def epoch_time(text: str) -> Any:
    """ObsPy's time for the start or the end of an epoch, or None if that is open."""
    from obspy import UTCDateTime

    if text.lower() in ("", "none", "n/a"):
        return None
    try:
        if not re.match(r"\d{4}\D", text):
            raise ValueError
        return UTCDateTime(text)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{text[:40]!r} is not a time such as 2024-04-02T23:58:12") from error


def finite(text: str) -> float:
    try:
        value = float(text.replace("−", "-").upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text[:40]!r} is not a number")
    return value


def _channel(said: dict[str, str]) -> Any:
    from obspy.core.inventory import InstrumentSensitivity, Response
    from obspy.core.util import AttribDict

    channel = AttribDict({name: finite(said[name]) if said.get(name) else None for name in _NUMBERS})
    channel.start_date, channel.end_date = (epoch_time(said.get(name, "")) for name in ("starttime", "endtime"))
    sensitivity = InstrumentSensitivity(channel.scale, channel.scalefreq or 0.0, said["scaleunits"] or None, "COUNTS")
    channel.response, channel.sample_rate = Response(instrument_sensitivity=sensitivity), channel.samplerate
    return channel


def _plain(heading: str) -> str:
    return re.sub("[^a-z]", "", heading.lower()).replace("frequency", "freq")
