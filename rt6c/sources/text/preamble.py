"""What the lines above a table say of it, in the words of ESM, CWA, JMA, AFAD, PEER and data loggers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rt6c.core.errors import Rt6cError
from rt6c.station.units import parse_unit

_PAIR = re.compile(r"[#%/*\s\"]*([A-Za-z][^:=,;\t]{0,60})([:=,;\t])(.*)")
_NOTE = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NUMBER = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_KEYS = {
    "network": "network(code)?",
    "station": "(station|site)(code|id)?",
    "location": "location(code)?",
    "channel": "stream|channel(code)?|component",
    "date": "(start|record)?date",
    "zone": "(time)?zone|tz|utcoffset",
    "scale": "scal(e|ing)(factor)?|calib(ration)?(factor)?|sensitivity",
    "start": "start(date)?(time)?|(record|initial)time|(date)?time(of)?firstsample.*",
    "rate": "(sampl(e|ing))?(rate|freq(uency)?)(hz)?|fs|sps",
    "interval": "(sampl(e|ing))(interval|period)(s|sec)?|dt|delta",
    "count": "ndata|npts|(numberof|n)(data|samples)",
    "units": "(amplitude|data)?units?",
}
_UNITS_IN_A_SENTENCE = re.compile(r"(?:UNITS OF |PGA VALUES \()([^\s)]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Preamble:
    codes: tuple[str, str, str, str]
    """Network, station, location and channel. Any may be empty."""
    start: str | None
    rate_hz: float | None
    count: int | None
    units: str | None
    zone: str
    scale: str
    """As it is written, since it may be a factor or a divisor."""


def read_preamble(lines: Iterable[str]) -> Preamble:
    said: dict[str, tuple[str, str]] = {}
    for line in lines:
        if units := _UNITS_IN_A_SENTENCE.search(line):
            said.setdefault("units", (units[1], ""))
        for part in re.split(r",\s*(?=[A-Za-z]+\s*=)", line):
            if pair := _PAIR.match(part):
                words, value = re.sub("[^a-z]", "", _NOTE.sub("", pair[1]).lower()), pair[3].strip(' \t,;|":=')
                key = next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, words)), None)
                # More cells than two are headings.
                if key and value and (pair[2] in ":=" or pair[2] not in value):
                    said.setdefault(key, (value, " ".join(_NOTE.findall(pair[1]))))

    def text(key: str) -> str:
        return said.get(key, ("", ""))[0]

    def number(key: str) -> float | None:
        found = _NUMBER.match(text(key))
        return float(found[0].replace(",", ".")) or None if found else None

    def unit(key: str) -> str:
        return " ".join(said[key]).lower()

    rate_hz, interval, count = number("rate"), number("interval"), number("count")
    if rate_hz:
        rate_hz *= 1000 if "khz" in unit("rate") else 1
    elif interval:
        rate_hz = (1000 if re.search(r"(?<![a-z])(ms|milli)", unit("interval")) else 1) / interval
    if count and count > 1e12:
        raise Rt6cError(f"its header promises {count:g} samples")
    network, station, location, channel = (text(key).upper() for key in ("network", "station", "location", "channel"))
    # A logger's location may be the name of a place.
    location = location if re.fullmatch(r"\w{1,2}", location) else ""
    start = " ".join(said.get("start", ())).strip() or None
    if start and re.match(r"\d\d?:", start):
        start = f"{text('date')} {start}"
    codes, scale = (network, station, location, channel), text("scale") * (number("scale") not in (None, 1))
    return Preamble(codes, start, rate_hz, int(count or 0) or None, _units(text("units")), text("zone"), scale)


def _units(text: str) -> str | None:
    """Without the remarks that follow, as in `gal. DCoffset(corr)`."""
    first = re.split(r"[\s(]", text)[0].rstrip(".,")
    return text if parse_unit(text) else first or None
