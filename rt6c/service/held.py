"""Samples that wait for another channel, stored once instead of in every checkpoint.

A checkpoint adds at most one file to the folder `PATH.held`, with what has come since the last. It names the parts of
those files that it needs, and a file that it does not name is removed.
"""

import re
import secrets
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from rt6c.core.errors import Rt6cError
from rt6c.kernels.ring import CHANNELS
from rt6c.stream.channel import Channel
from rt6c.stream.piece import Piece
from rt6c.stream.processor import Processor
from rt6c.stream.snapshot import ChannelSnapshot, PieceSnapshot, StationSnapshot
from rt6c.system.atomic import replacing

LEAST_SAMPLES = 4096
"""A channel that holds fewer is stored in the checkpoint itself."""
_NAME = "[0-9a-f]{16}"
_Count = Annotated[int, msgspec.Meta(ge=0, lt=2**40)]


class _Part(msgspec.Struct, array_like=True):
    """What a channel got between two checkpoints."""

    values: bytes
    times_ns: bytes
    flags: bytes
    queued: list[PieceSnapshot]


class Extent(msgspec.Struct, array_like=True, frozen=True):
    """Where a part lies."""

    file: Annotated[str, msgspec.Meta(pattern=f"^{_NAME}$")]
    offset: _Count
    size_bytes: _Count
    crc: int


class Stored(msgspec.Struct):
    """A channel's ring holds the last `samples` of these parts, and its queue all their `pieces`."""

    station: str
    channel: Annotated[int, msgspec.Meta(ge=0, lt=CHANNELS)]
    samples: _Count
    pieces: _Count
    extents: list[Extent]


@dataclass
class _Known:
    """Of one channel's stretch: what is on the disk."""

    stretch: int
    newest_ns: int = -(2**63)
    pieces: list[Piece] = field(default_factory=list)
    parts: list[tuple[Extent, int, int]] = field(default_factory=list)
    """Each with its numbers of samples and pieces."""


class HeldSamples:
    def __init__(self, checkpoint: Path) -> None:
        self._folder = _folder_of(checkpoint)
        self._known: dict[Channel, _Known] = {}
        self._taken: list[tuple[Channel, _Known, Stored, _Part]] = []

    def begin(self) -> Callable[[Processor], StationSnapshot]:
        """Gives what takes the snapshots for the next `storing`."""
        self._taken = []
        return lambda processor: processor.save(lambda channel: self._take(processor.station.id, channel))

    @contextmanager
    def storing(self) -> Iterator[list[Stored]]:
        """Write the new parts. Within the block, write the checkpoint that names them."""
        name, taken, self._taken = secrets.token_hex(8), self._taken, []
        contents, offset = [], 0
        for _, known, stored, part in taken:
            if part.flags or part.queued:
                contents.append(content := msgspec.msgpack.encode(part))
                extent, offset = Extent(name, offset, len(content), zlib.crc32(content)), offset + len(content)
                known.parts.append((extent, len(part.flags), len(part.queued)))
            stored.extents = [extent for extent, _, _ in known.parts]
        if contents:
            try:
                self._folder.mkdir(exist_ok=True)
            except OSError as error:
                raise Rt6cError(f"cannot write {self._folder}: {error.strerror}") from error
            with replacing(self._folder / name, durable=True) as file:
                file.writelines(contents)
        try:
            yield [stored for _, _, stored, _ in taken]
        except Rt6cError:
            with suppress(OSError):
                (self._folder / name).unlink()
            raise
        self._known = {channel: known for channel, known, _, _ in taken}
        self._keep_only({extent.file for _, _, stored, _ in taken for extent in stored.extents})

    def _take(self, station: str, channel: Channel) -> ChannelSnapshot:
        if channel.held_samples < LEAST_SAMPLES:
            return channel.save()
        times_ns, queued, old = channel.held_times_ns(), list(channel.queued), self._known.get(channel)
        # Within a stretch, samples and pieces are only added at the end, unless a source sends pieces again.
        if not (old and old.stretch == channel.stretches and _begins_with(queued, old.pieces)):
            old = _Known(channel.stretches)
        samples = int(np.searchsorted(times_ns, old.newest_ns, side="right"))
        saved, parts = channel.save((samples, len(old.pieces))), list(old.parts)
        spare = sum(count for _, count, _ in parts) - samples
        while parts and not parts[0][2] and parts[0][1] <= spare:
            spare -= parts.pop(0)[1]
        known = _Known(channel.stretches, int(times_ns[-1]) if len(times_ns) else old.newest_ns, queued, parts)
        stored = Stored(station, channel.index % CHANNELS, len(times_ns), len(queued), [])
        self._taken.append((channel, known, stored, _Part(saved.values, saved.times_ns, saved.flags, saved.queued)))
        return msgspec.structs.replace(saved, values=b"", times_ns=b"", flags=b"", queued=[])

    def _keep_only(self, names: set[str]) -> None:
        with suppress(OSError):
            for path in list(self._folder.iterdir()):
                if path.name not in names and re.fullmatch(rf"{_NAME}|\.{_NAME}\.\w+\.partial", path.name):
                    path.unlink()
            if not names:
                self._folder.rmdir()


def put_back(held: Sequence[Stored], stations: Sequence[StationSnapshot], checkpoint: Path) -> None:
    """Make the snapshots whole. Raises `ValueError` for damage."""
    by_id = {station.id: station for station in stations}
    for stored in held:
        parts = [_read(_folder_of(checkpoint), extent) for extent in stored.extents]
        values, times_ns, flags = (
            b"".join(getattr(p, name) for p in parts) for name in ("values", "times_ns", "flags")
        )
        queued, spare = [piece for part in parts for piece in part.queued], len(flags) - stored.samples
        channels = by_id[stored.station].channels if stored.station in by_id else []
        if spare < 0 or len(queued) != stored.pieces or stored.channel >= len(channels):
            raise ValueError(f"it does not fit its files in {_folder_of(checkpoint)}")
        saved = channels[stored.channel]
        saved.values, saved.times_ns, saved.flags = values[8 * spare :], times_ns[8 * spare :], flags[spare:]
        saved.queued = queued


def _read(folder: Path, extent: Extent) -> _Part:
    path = folder / extent.file
    try:
        with path.open("rb") as file:
            file.seek(extent.offset)
            content = file.read(min(extent.size_bytes, path.stat().st_size))
    except FileNotFoundError as error:
        raise ValueError(f"{path} is missing") from error
    except OSError as error:
        raise Rt6cError(f"cannot read {path}, a part of the checkpoint: {error.strerror}") from error
    if zlib.crc32(content) != extent.crc:
        raise ValueError(f"the checksum of {path} is wrong")
    return msgspec.msgpack.decode(content, type=_Part)


def _begins_with(pieces: Sequence[Piece], first: Sequence[Piece]) -> bool:
    return len(first) <= len(pieces) and all(a is b for a, b in zip(first, pieces, strict=False))


def _folder_of(checkpoint: Path) -> Path:
    return checkpoint.with_name(f"{checkpoint.name}.held")
