"""Units as configurations and StationXML spell them."""

import math
import re
import warnings
from functools import lru_cache
from typing import NamedTuple

from rt6c.core.conventions import GRAVITY_M_S2

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_ANGLES = {f"{prefix}rad": size for prefix, size in _PREFIXES.items()} | {"deg": math.pi / 180}
_LENGTHS = {f"{prefix}m": size for prefix, size in _PREFIXES.items()} | {"cm": 1e-2}
_PER = ("", "/s", "/s2")
_SPELLINGS = (
    (r"\s|\*\*|\^", ""),
    ("[µμ]", "u"),
    ("²", "2"),
    ("sec(onds?)?", "s"),
    ("radians?", "rad"),
    ("degrees?|°", "deg"),
    ("met(er|re)s?", "m"),
    ("per", "/"),
    (r"/s/s|/\(s2\)|[*.]?s-2", "/s2"),
    ("[*.]?s-1", "/s"),
)
_QUANTITIES = {  # by whether it is of rotation, and how often rate or acceleration is integrated to give it
    (True, -1): ("angular acceleration", "rad/s^2"),
    (True, 0): ("rotation rate", "rad/s"),
    (True, 1): ("angle", "rad"),
    (False, 0): ("acceleration", "m/s^2"),
    (False, 1): ("velocity", "m/s"),
    (False, 2): ("displacement", "m"),
}


class Unit(NamedTuple):
    rotation: bool
    integrals: int
    """Of rotation rate, or of acceleration: 1 for an angle, and for a velocity."""
    size_si: float = 1.0

    @property
    def quantity(self) -> str:
        return _QUANTITIES[self.rotation, self.integrals][0]

    @property
    def si_name(self) -> str:
        return _QUANTITIES[self.rotation, self.integrals][1]


_UNITS = (
    {name + per: Unit(True, 1 - i, size) for name, size in _ANGLES.items() for i, per in enumerate(_PER)}
    | {name + per: Unit(False, 2 - i, size) for name, size in _LENGTHS.items() for i, per in enumerate(_PER)}
    | {"deg/h": Unit(True, 0, math.pi / 180 / 3600), "gal": Unit(False, 0, 1e-2)}
    | {"dps": Unit(True, 0, math.pi / 180), "mdps": Unit(True, 0, math.pi / 180e3)}
    | {f"{prefix}g": Unit(False, 0, size * GRAVITY_M_S2) for prefix, size in _PREFIXES.items()}
)


def parse_unit(text: str) -> Unit | None:
    name = text.lower()
    for pattern, replacement in _SPELLINGS:
        name = re.sub(pattern, replacement, name)
    return _UNITS.get(name)


@lru_cache
def conversion_by_obspy(label: str | None, output: str) -> tuple[int, float]:
    """How often `remove_response` integrates what has this label, and by what it divides it.

    ObsPy is asked, since it scales only some spellings, and takes any that it does not know for a velocity.
    """
    from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

    stage = PolesZerosResponseStage(1, 1.0, 1.0, label, "COUNTS", "LAPLACE (RADIANS/SECOND)", 1.0, [], [])
    flat = Response(instrument_sensitivity=InstrumentSensitivity(1.0, 1.0, label, "COUNTS"), response_stages=[stage])
    with warnings.catch_warnings(action="ignore"):
        at_one, at_two = abs(flat.get_evalresp_response_for_frequencies([0.5 / math.pi, 1 / math.pi], output))
    return round(math.log2(at_two / at_one)), float(f"{at_one:.9g}")
