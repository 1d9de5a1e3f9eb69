"""Decoded input records: what every source hands to the rings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rt6c.core.conventions import Floats

NO_SEQUENCE = -1

FAULTS = ("", "corrupt", "text", "empty")
"""Why a record has no samples; `fault` below indexes this."""
SOUND, CORRUPT, TEXT, EMPTY = range(len(FAULTS))

UNKNOWN_QUALITY = 255
"""The timing quality of input that states none, but has finer times than the 100 µs of a miniSEED 2 header."""

STATES_CALIBRATION, STATES_DOUBTFUL_TIME, STATES_CLIPPING = 1, 2, 4
"""What a header can say of its samples. The first two are miniSEED 3's own bits."""

RECORD = np.dtype(
    [
        ("ring", np.int64),  # six per station, in the order of the configuration
        ("start_ns", np.int64),
        ("rate_hz", np.float64),
        ("first", np.int64),  # index into the batch's samples
        ("count", np.int64),
        ("sequence", np.int64),  # SeedLink's
        ("fault", np.int64),
        ("quality", np.int64),  # one more than the timing quality, or 0 for none
        ("version", np.int64),  # the publication version, or 0 for none
        ("stated", np.int64),
        ("first_byte", np.int64),
        ("end_byte", np.int64),
    ]
)


class Batch(NamedTuple):
    """Records that arrived together. A source may reuse both arrays once the batch has been handled."""

    records: NDArray[np.void]
    samples: Floats
    arrival_ns: int


def source_id(channel: str) -> str:
    """The FDSN source identifier of NET.STA.LOC.CHA."""
    network, station, location, code = channel.split(".")
    return f"FDSN:{network}_{station}_{location}_{'_'.join(code.ljust(3)).replace(' ', '')}"
