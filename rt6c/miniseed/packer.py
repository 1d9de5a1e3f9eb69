"""Blocks as miniSEED 2 records: float64, or scaled to counts in Steim-2."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pymseed.clib import clibmseed, ffi

from rt6c.core.block import Block, channel_code, location_code
from rt6c.core.conventions import NS_PER_S, Floats
from rt6c.core.errors import Rt6cError
from rt6c.core.records import UNKNOWN_QUALITY, source_id
from rt6c.core.series import Cuts
from rt6c.kernels.compile import kernel
from rt6c.miniseed import libmseed
from rt6c.miniseed.flag_bits import FLAG_BYTES, flag_bytes

LARGEST_COUNT = 2**28 - 1
"""Steim-2 holds differences of 30 bits, so any two such counts may follow each other."""
_LARGEST_HEADER_BYTES = 128
_COARSE_TIME_HZ = 2000.0
"""Up to this rate, a header's 100 µs are within a tenth of a sample."""
# Bytes of a record. libmseed puts blockette 1000 first, and 1001 second if there is one.
_SAMPLE_COUNT, _QUALITY_FLAGS, _BLOCKETTE_COUNT, _FIRST_BLOCKETTE, _SECOND_BLOCKETTE = 30, 38, 39, 48, 56
_CLIPPING_BIT = 0x02
SHARED_RECORDS = Cuts(at_new_flags=True, stray_ns=100_000)
"""A record has one start time, one set of flags and one timing quality."""
FILE_CUTS = SHARED_RECORDS._replace(at_samples=2**15)
"""For recordings, which are packed this much at a time."""


def channel_id(block: Block, column: str) -> str:
    return f"{block.station}.{location_code(column)}.{channel_code(column, block.rate_hz)}"


def pack_blocks(
    blocks: Sequence[Block], record_bytes: int, gains: Sequence[float | None] | None = None
) -> Iterator[tuple[str, NDArray[np.uint8]]]:
    """NET.STA.LOC.CHA and the records of each column of a series that is cut by `SHARED_RECORDS`."""
    first = blocks[0]
    columns = np.empty((len(first.columns), sum(len(block.data) for block in blocks)))
    at = 0
    for block in blocks:
        _transpose(block.data, columns, at)
        at += len(block.data)
    for column, samples, gain in zip(first.columns, columns, gains or [None] * len(columns), strict=True):
        channel = channel_id(first, column)
        yield channel, pack(channel, first, samples, record_bytes, gain)


def pack(
    channel: str, block: Block, samples: Floats, record_bytes: int, gain: float | None = None
) -> NDArray[np.uint8]:
    """Whole records, the last perhaps part full. They take their start, rate, flags and quality from `block`.

    With a `gain` they are Steim-2, and those that hold a sample beyond its range are marked as clipped.
    """
    if gain is None:
        records = _records(channel, block, np.ascontiguousarray(samples, np.float64), record_bytes)
    else:
        counts = np.rint(samples * gain)
        fitted = np.clip(np.nan_to_num(counts), -LARGEST_COUNT, LARGEST_COUNT)
        records = _records(channel, block, fitted.astype(np.int32), record_bytes)
        if len(beyond := np.flatnonzero(fitted != counts)):
            holding = np.searchsorted(np.cumsum(sample_counts(records)), beyond, side="right")
            records[holding, _QUALITY_FLAGS] |= _CLIPPING_BIT
    if block.timing_quality in (None, UNKNOWN_QUALITY):
        _withdraw_quality(records, block.timing_quality is None and block.rate_hz <= _COARSE_TIME_HZ)
    return records.reshape(-1)


def sample_counts(records: NDArray[np.uint8]) -> NDArray[np.uint16]:
    """Of records, one in each row."""
    return records.view(">u2")[:, _SAMPLE_COUNT // 2]


def _withdraw_quality(records: NDArray[np.uint8], coarse: bool) -> None:
    """Blockette 1001 holds a start's microseconds, but also a timing quality, which libmseed sets to 0%.

    It goes if the input's times were `coarse` anyway. Otherwise it gets the value that ObsPy reads as none.
    """
    words, first, second = records.view(">u2"), _FIRST_BLOCKETTE // 2, _SECOND_BLOCKETTE // 2
    rows = (words[:, first + 1] == _SECOND_BLOCKETTE) & (words[:, second] == 1001)
    if not rows.any():
        return
    if coarse:
        words[rows, first + 1] = words[rows, second + 1]
        words[rows, second : second + 4] = 0
        records[rows, _BLOCKETTE_COUNT] -= 1
    else:
        records[rows, _SECOND_BLOCKETTE + 4] = UNKNOWN_QUALITY


def _records(channel: str, block: Block, samples: NDArray[np.number], record_bytes: int) -> NDArray[np.uint8]:
    start_ns, rate_hz = block.start_ns, block.rate_hz
    extra = ffi.new("char[]", _quality_header(block))
    header = ffi.new("MS3Record *")
    header.sid, header.formatversion, header.pubversion = source_id(channel).encode(), 2, 2
    # The format keeps microseconds.
    header.starttime, header.samprate, header.reclen = round(start_ns, -3), rate_hz, record_bytes
    whole = samples.dtype == np.int32
    header.encoding, header.sampletype = (clibmseed.DE_STEIM2, b"i") if whole else (clibmseed.DE_FLOAT64, b"d")
    header.datasamples, header.numsamples = ffi.from_buffer(samples), len(samples)
    header.samplecnt, header.datasize = len(samples), samples.nbytes
    header.extra, header.extralength = extra, len(extra) - 1

    out = np.empty((8 * len(samples) // (record_bytes - _LARGEST_HEADER_BYTES) + 1, record_bytes), np.uint8)
    packer = ffi.new("MS3RecordPacker **", clibmseed.msr3_pack_init(header, clibmseed.MSF_FLUSHDATA, 0))
    count = -1
    if packer[0]:
        count = _pack_records(int(ffi.cast("intptr_t", packer[0])), np.zeros(2, np.intp), out)
        clibmseed.msr3_pack_free(packer, ffi.NULL)
    if count < 0:
        raise Rt6cError(f"{channel} at {rate_hz:g} Hz from {start_ns / NS_PER_S:.0f} s cannot be held in miniSEED 2")
    if block.flags:
        out[:count, FLAG_BYTES] |= np.frombuffer(flag_bytes(block.flags), np.uint8)
    return out[:count]


def warm_up() -> None:
    """Compile the packing before there is data to keep waiting."""
    list(pack_blocks([Block("XX.XX", 0, 0, 1.0, ("acc_z",), (), np.zeros((1, 1)))], 512))


def _quality_header(block: Block) -> bytes:
    percent = block.timing_quality
    return b"" if percent is None or percent == UNKNOWN_QUALITY else b'{"FDSN":{"Time":{"Quality":%d}}}' % percent


@kernel
def _transpose(rows: Floats, columns: Floats, at: int) -> None:
    # In tiles that stay in the cache; NumPy's transposing copy is several times slower on so few columns.
    for start in range(0, len(rows), 128):
        tile = rows[start : start + 128]
        for column in range(len(columns)):
            out = columns[column, at + start :]
            for k in range(len(tile)):
                out[k] = tile[k, column]


@kernel
def _pack_records(packer: int, slots: NDArray[np.intp], out: NDArray[np.uint8]) -> int:
    """The number of records put into the rows of `out`, or a negative error."""
    for count in range(len(out) + 1):
        result: int = libmseed.pack_next(packer, slots.ctypes.data, slots.ctypes.data + 8)
        if result <= 0:
            return count if result == 0 else result
        if count < len(out):
            record, row = libmseed.numbers_at(slots[0], np.uint8), out[count]
            for k in range(len(row)):
                row[k] = record[k]
    return -1
