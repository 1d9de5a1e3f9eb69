"""SAC pole-zero files, as ObsPy's channels. ObsPy itself reads neither their comments nor more than one response."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rt6c.core.errors import Rt6cError
from rt6c.station.fdsn_text import epoch_time, finite
from rt6c.station.roots import laplace, ratio
from rt6c.station.units import parse_unit

MARK = re.compile(r"^[ \t]*(ZEROS|POLES)[ \t]+\d+[ \t]*$", re.MULTILINE | re.IGNORECASE)

_MOST_ROOTS = 100
_COMMENT = re.compile(
    r"\*\s*(?P<key>DIP ?\(SEED\)|(?:SAMPLE )?RATE|INPUT UNIT|[A-Z0-9-]+)\s*(?:\(\w+\))?(?:\s*:|\s|$)(?P<value>.*)", re.I
)
_OTHER_KEYS = {
    "COMPONENT": "CHANNEL",
    "EFFECTIVE": "START",
    "ENDDATE": "END",
    "SAMPLERATE": "RATE",
    "LAT-SEED": "LATITUDE",
    "LONG-SEED": "LONGITUDE",
    "ELEV-SEED": "ELEVATION",
}
_FILE_NAMES = (
    re.compile(
        r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^\W_]{3})(_(?P<LOCATION>[^\W_]{1,2})(?![^_.]))?"
    ),
    re.compile(r"(?P<NETWORK>\w*)\.(?P<STATION>\w+)\.(?P<LOCATION>[\w-]{0,2})\.(?P<CHANNEL>[A-Z0-9]{3})(?!\w)"),
)


@dataclass
class _Entry:
    comments: dict[str, str] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    constant: float | None = None

    def number(self, key: str) -> float | None:
        words = self.comments.get(key, "").split()
        return finite(words[0]) if words and words[0].upper() not in ("NONE", "N/A", "-12345") else None


def read_poles_zeros(text: str, name: str) -> Iterator[tuple[str, Any]]:
    """Each response's NET.STA.LOC.CHA, and its channel. Raises `ValueError` for what is malformed."""
    from obspy.core.util import AttribDict

    entries = list(_entries(text))
    named = next(filter(None, (pattern.search(name.rsplit("/", 1)[-1]) for pattern in _FILE_NAMES)), None)
    for entry in entries:
        if named and len(entries) == 1:
            entry.comments = named.groupdict("") | entry.comments
        if not (entry.comments.get("STATION") and entry.comments.get("CHANNEL")):
            raise Rt6cError(
                f"{name} does not say which channel it describes: name it SAC_PZs_NET_STA_CHA_LOC, or begin each "
                "response with comments such as '* NETWORK : XX', '* STATION : BS1' and '* CHANNEL : HNZ'"
            )
    from_up = {shown for entry in entries if (shown := _dips_from_up(entry)) is not None}
    for entry in entries:
        said = entry.comments
        dates = [epoch_time(said.get(key, "")) for key in ("START", "END")]
        numbers = {key: entry.number(key.upper()) for key in ("latitude", "longitude", "elevation", "depth", "azimuth")}
        channel = AttribDict(numbers | {"start_date": dates[0], "end_date": dates[1], "response": _response(entry)})
        channel.update({"dip": _dip_deg(entry, from_up), "sample_rate": entry.number("RATE")})
        yield ".".join(said.get(key, "") for key in ("NETWORK", "STATION", "LOCATION", "CHANNEL")), channel


def _entries(text: str) -> Iterator[_Entry]:
    entry, section = _Entry(), ""
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.upper().split()):
            continue
        comment = _COMMENT.match(line.strip())
        key = comment["key"].upper().replace(" ", "") if comment else words[0]
        key = _OTHER_KEYS.get(key, key)
        repeated = key in entry.counts or (key == "CONSTANT" and entry.constant is not None)
        if repeated or (entry.counts and key in ("NETWORK", "STATION", "CHANNEL")):
            yield entry
            entry = _Entry()
        try:
            if comment:
                entry.comments[key] = comment["value"].strip()
            elif key in ("ZEROS", "POLES"):
                section, entry.counts[key], entry.roots[key] = key, int(words[1]), []
            elif key == "CONSTANT":
                section, entry.constant = "", finite(words[1])
            elif not key.startswith(("*", "#")):
                real, imaginary = map(finite, words)
                entry.roots[section].append(complex(real, imaginary))
        except (ValueError, LookupError) as error:
            raise ValueError(f"line {number} is not understood: {line.strip()[:60]!r}") from error
    if entry.counts:
        yield entry


def _response(entry: _Entry) -> Any:
    """CONSTANT ∏(s − zero) / ∏(s − pole) is for displacement in metres, unless a comment says otherwise."""
    from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

    code, found = entry.comments["CHANNEL"], []
    for key in ("ZEROS", "POLES"):
        listed, count = entry.roots.get(key, []), entry.counts.get(key, 0)
        # Zeros that are not listed are at the origin. A pole there is no sensor's, but a sign of a file cut short.
        if not len(listed) <= count <= (_MOST_ROOTS if key == "ZEROS" else len(listed)):
            raise ValueError(f"{code} lists {len(listed)} {key.lower()}, and promises {count}")
        found.append(listed + [0j] * (count - len(listed)))
    if not entry.constant:
        raise ValueError(f"{code} has no CONSTANT")
    (zeros, poles), constant, label = found, entry.constant, entry.comments.get("INPUTUNIT") or "M"

    # Back to what the sensor measures, for which a configuration would give its sensitivity.
    own_label = "".join(re.findall(r"\((.*)\)", entry.comments.get("SENSITIVITY", "")))
    stated, own = parse_unit(label), parse_unit(own_label)
    if stated and own and stated.rotation == own.rotation and 0 <= stated.integrals - own.integrals <= zeros.count(0):
        for _ in range(stated.integrals - own.integrals):
            zeros.remove(0)
        constant, label = constant * own.size_si / stated.size_si, own_label

    at_hz = min(1.0, (entry.number("RATE") or math.inf) / 10)
    size = float(np.abs(ratio(zeros, poles, laplace(at_hz))))
    if not 0 < size < math.inf:
        raise ValueError(f"the poles and zeros of {code} give no finite response")
    kind, gain = "LAPLACE (RADIANS/SECOND)", constant * size
    stage = PolesZerosResponseStage(1, gain, at_hz, label, "COUNTS", kind, at_hz, zeros, poles, 1 / size)
    return Response(instrument_sensitivity=InstrumentSensitivity(gain, at_hz, label, "COUNTS"), response_stages=[stage])


def _dips_from_up(entry: _Entry) -> bool | None:
    """Whether DIP is measured from up, as some programs write it, or from the horizontal. None if it does not show."""
    dip_deg, letter = entry.number("DIP"), entry.comments["CHANNEL"][-1].upper()
    if dip_deg is None or not 0 <= dip_deg <= 90:
        return None if dip_deg is None else dip_deg > 90
    return {"Z": dip_deg < 45, "E": dip_deg > 45, "N": dip_deg > 45}.get(letter)


def _dip_deg(entry: _Entry, from_up: set[bool]) -> float | None:
    """As in SEED. `from_up` holds what the file's channels show of its convention."""
    if (dip_deg := entry.number("DIP(SEED)")) is not None or (dip_deg := entry.number("DIP")) is None:
        return dip_deg
    if (own := _dips_from_up(entry)) is not None or len(from_up) == 1:
        return dip_deg - 90 * (True in from_up if own is None else own)
    # SEED keeps 1 and 2 for horizontals, where there is a Z.
    return 0.0 if entry.comments["CHANNEL"][-1] in "12" and dip_deg in (0, 90) else None
