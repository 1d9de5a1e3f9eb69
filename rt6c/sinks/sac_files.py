"""Corrected blocks as SAC files, of which each holds one unbroken run of one channel."""

import glob
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from rt6c.core.block import Block, channel_code, location_code, unit_of
from rt6c.core.conventions import AZIMUTH_AND_DIP_DEG, NS_PER_S
from rt6c.core.errors import Rt6cError
from rt6c.core.series import follows

_SIGNATURE, _SIGNATURE_AT = "rt6c", 592  # in kuser2
_MOST_SAMPLES = 2**26  # a file is put together in memory


def write_sac(path: Path, blocks: Iterable[Block], location: str | None = None) -> list[Path]:
    """Files named as `path`, with the channel before the suffix. They replace earlier ones only once all are whole."""
    runs: Counter[str] = Counter()
    names = []
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
            for _, numbered in groupby(_by_run(blocks), itemgetter(0)):
                first, flagged = _spool(map(itemgetter(1), numbered), Path(scratch))
                for column in first.columns:
                    place = location_code(column) if location is None else location
                    channel = f"{first.station}.{place}.{channel_code(column, first.rate_hz)}"
                    runs[channel] += 1
                    names.append(f"{path.stem}.{channel}{f'.{runs[channel]}' * (runs[channel] > 1)}{path.suffix}")
                    _write(Path(scratch, names[-1]), channel, column, first, flagged=flagged)
            for earlier in _earlier(path, runs):
                earlier.unlink()
            return [Path(scratch, name).replace(path.with_name(name)) for name in names]
    except OSError as error:
        raise Rt6cError(f"cannot write {path}: {error.strerror or error}") from error


def _by_run(blocks: Iterable[Block]) -> Iterator[tuple[int, Block]]:
    """A run also ends where a drifting clock has strayed by half a sample."""
    number, samples, first, last = 0, 0, None, None
    for block in blocks:
        stray_ns = abs(block.start_ns - first.time_ns(samples)) if first else 0
        if not (last and follows(block, last)) or stray_ns * block.rate_hz > NS_PER_S / 2 or samples >= _MOST_SAMPLES:
            number, samples, first = number + 1, 0, block
        samples, last = samples + len(block.data), block
        yield number, block


def _spool(run: Iterator[Block], folder: Path) -> tuple[Block, bool]:
    """Put each column in a file of its name. Returns the first block, and whether any is flagged."""
    first, flagged = None, False
    for block in run:
        for column in block.columns:
            with (folder / column).open("ab" if first else "wb") as file:
                file.write(block[column].astype(np.float32).data)
        first, flagged = first or block, flagged or bool(block.flags)
    assert first is not None
    return first, flagged


def _write(path: Path, channel: str, column: str, first: Block, *, flagged: bool) -> None:
    from obspy import UTCDateTime
    from obspy.io.sac import SACTrace

    # The reference time has only milliseconds.
    start, begin_s = UTCDateTime(ns=first.start_ns // 10**6 * 10**6), first.start_ns % 10**6 / NS_PER_S
    time = start.year, start.julday, start.hour, start.minute, start.second, start.microsecond // 1000
    header: dict[str, object] = {"delta": 1 / first.rate_hz, "b": begin_s, "iztype": "iunkn"}
    header |= zip(("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec"), time, strict=True)
    header |= zip(("knetwk", "kstnm", "khole", "kcmpnm"), channel.split("."), strict=True)
    # `idep` stays unknown, since SAC's own quantities are in nanometres.
    header |= {"kuser0": unit_of(column), "kuser1": "flagged" * flagged, "kuser2": _SIGNATURE}
    if angles_deg := AZIMUTH_AND_DIP_DEG.get(channel[-1]):
        header |= {"cmpaz": angles_deg[0], "cmpinc": angles_deg[1] + 90}
    samples = np.fromfile(path.with_name(column), np.float32)
    with path.open("wb") as file:
        SACTrace(data=samples, **{key: value for key, value in header.items() if value != ""}).write(file)


def _earlier(path: Path, channels: Iterable[str]) -> list[Path]:
    """What an earlier run wrote of these channels, which may have been in more pieces."""
    found = []
    for stem in (f"{path.stem}.{channel}" for channel in channels):
        for each in path.parent.glob(f"{glob.escape(stem)}*"):
            if re.fullmatch(rf"(\.\d+)?{re.escape(path.suffix)}", each.name.removeprefix(stem)):
                with each.open("rb") as file:
                    if not file.read(_SIGNATURE_AT + 8).startswith(_SIGNATURE.encode(), _SIGNATURE_AT):
                        raise Rt6cError(f"{each} is not rt6c's output, and is kept: give -o another name")
                found.append(each)
    return found
