"""A miniSEED record with the header fields that SeedLink selects and schedules by."""

import sys
from collections.abc import Iterable
from typing import NamedTuple

from pymseed import DataEncoding, MS3Record, sourceid2nslc

_KINDS_WITHOUT_SAMPLES = (('"Detection"', "E"), ('"Calibration"', "C"), ('"Exception"', "T"))


class Packet(NamedTuple):
    record: bytes
    """Sent as it is, so a test may replace it with anything."""
    network: str
    station: str
    location: str
    channel: str
    kind: str
    """SeedLink's type letter: D for data, L for a log; E, C, T or O without samples."""
    start_ns: int
    end_ns: int
    """The time of the last sample, at which the record is due."""

    @classmethod
    def from_record(cls, record: bytes) -> "Packet":
        header = MS3Record.parse(record)
        network, station, location, channel = map(sys.intern, sourceid2nslc(header.sourceid))
        if header.samplecnt:
            kind = "L" if header.encoding == DataEncoding.TEXT else "D"
        else:
            kind = next((letter for key, letter in _KINDS_WITHOUT_SAMPLES if key in header.extra), "O")
        return cls(record, network, station, location, channel, kind, header.starttime, header.endtime)


def to_packets(records: Iterable[bytes]) -> list[Packet]:
    """Records in the order that a live station would send them."""
    return sorted(map(Packet.from_record, records), key=lambda packet: packet.end_ns)
