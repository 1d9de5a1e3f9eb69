"""Samples packed into miniSEED records, as a digitiser would send them."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pymseed import DataEncoding, MS3Record, nslc2sourceid

Encoding: TypeAlias = Literal["steim1", "steim2", "int16", "int32", "float32", "float64"]

_SAMPLE_TYPES = {"float32": "f", "float64": "d"}


def pack_records(
    channel: str,
    start_ns: int,
    rate_hz: float,
    samples: ArrayLike,
    *,
    encoding: Encoding = "float64",
    record_bytes: int = 512,
    version: Literal[2, 3] = 2,
) -> list[bytes]:
    """The records of one channel, named `NET.STA.LOC.CHA`. Integer encodings round the samples.

    miniSEED 2 holds times to the microsecond. In miniSEED 3, `record_bytes` is only an upper limit.
    """
    values = np.asarray(samples)
    sample_type = _SAMPLE_TYPES.get(encoding, "i")
    if sample_type == "i":
        values = np.rint(values.astype(np.float64))
        limits = np.iinfo(np.int16 if encoding == "int16" else np.int32)
        if not np.all((values >= limits.min) & (values <= limits.max)):
            raise ValueError(f"the samples of {channel} do not fit {encoding}")
    if not len(values):
        return []
    template = MS3Record(reclen=record_bytes, encoding=DataEncoding[encoding.upper()])
    template.sourceid = nslc2sourceid(*channel.split("."))
    template.formatversion = version
    template.starttime = start_ns
    template.samprate = rate_hz
    return list(template.generate(np.ascontiguousarray(values, dtype=sample_type), sample_type))
