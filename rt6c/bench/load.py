"""The records that a benchmark sends: 200 Hz, 114 float32 samples each, the sensors 1.7 ms apart."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rt6c.simulate.motion import Earthquake
from rt6c.simulate.sensors import BLUESEIS_NOISE_RAD_S_RTHZ, Sensor, SimulatedStation

RATE_HZ, BLOCK_SAMPLES = 200.0, 114
BLOCK_S = BLOCK_SAMPLES / RATE_HZ
PACKET_BYTES, CHANNELS = 520, 6
LEAD_IN_BLOCKS = 20
"""Enough for the baseline; after them every six records give one message."""

_STATION_CODE = slice(16, 21)  # within a packet


def station_code(number: int) -> str:
    return f"B{number:04d}"


def simulated_station(number: int) -> SimulatedStation:
    def sensor(kind: str) -> Sensor:
        east, north, up = (f"XX.{station_code(number)}..H{kind}{axis}" for axis in "ENZ")
        return Sensor((east, north, up), RATE_HZ, encoding="float32")

    return SimulatedStation(
        f"XX.{station_code(number)}",
        Earthquake(onset_s=15),
        replace(sensor("J"), sensitivity=1e9, noise_per_rthz=BLUESEIS_NOISE_RAD_S_RTHZ),
        replace(sensor("N"), sensitivity=4e5, noise_per_rthz=1e-6, delay_s=0.0017),
    )


def packets(blocks: int) -> NDArray[np.uint8]:
    """SeedLink packets of station 0, by block and channel."""
    records = b"".join(simulated_station(0).records(0, blocks * BLOCK_S))
    out = np.empty((blocks, CHANNELS, PACKET_BYTES), np.uint8)
    out[..., 8:] = np.frombuffer(records, np.uint8).reshape(CHANNELS, blocks, -1).swapaxes(0, 1)
    headers = b"".join(b"SL%06X" % sequence for sequence in range(blocks * CHANNELS))
    out[..., :8] = np.frombuffer(headers, np.uint8).reshape(blocks, CHANNELS, 8)
    return out


def renamed(some: NDArray[np.uint8], number: int) -> bytes:
    """The same packets from another station."""
    copy = some.copy()
    copy[..., _STATION_CODE] = np.frombuffer(station_code(number).encode(), np.uint8)
    return copy.tobytes()
