"""Flags as bits of a miniSEED 2 header (SEED 2.4, fields 12 to 14 of the fixed header)."""

from collections.abc import Iterable

from rt6c.kernels.flags import FLAG_WORDS

FLAG_BYTES = slice(36, 39)

_ACTIVITY, _IO, _QUALITY = 0, 8, 16
_BITS = {
    "calibration": _ACTIVITY + 0,  # calibration signals present
    "restart": _IO + 3,  # start of time series
    # SEED has no words for these two, and leaves their bits undefined.
    "short_baseline": _IO + 6,
    "dead": _IO + 7,
    "clipped": _QUALITY + 1,  # digitiser clipping
    "spike": _QUALITY + 2,  # spikes detected
    "invalid": _QUALITY + 3,  # glitches detected
    "gap": _QUALITY + 4,  # missing or padded data
    "unsettled": _QUALITY + 6,  # digital filter may be charging
    "clock": _QUALITY + 7,  # time tag questionable
}


def flag_bytes(flags: Iterable[str]) -> bytes:
    words = {*flags, "gap"} if "invalid" in flags else set(flags)  # what was invalid is padded
    return sum(1 << bit for word, bit in _BITS.items() if word in words).to_bytes(3, "little")


def flags_of(record: bytes | memoryview) -> tuple[str, ...]:
    """Of a record that rt6c wrote."""
    bits = int.from_bytes(record[FLAG_BYTES], "little")
    return tuple(word for word in FLAG_WORDS if bits >> _BITS[word] & 1) if bits else ()
