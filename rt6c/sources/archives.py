"""Folders and web services as input: what each holds of the wanted channels."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rt6c.core.conventions import DAY_NS, format_time
from rt6c.core.errors import Rt6cError
from rt6c.core.limits import MAX_ARCHIVE_FILES
from rt6c.core.times import ALL_TIME, FOREVER_NS
from rt6c.miniseed.sds import day_file
from rt6c.system.atomic import refuse_overwriting
from rt6c.system.blobs import Blob, Spool, is_hidden, unpack
from rt6c.system.fdsn import WebService


def find_files(
    sources: Iterable[Path], channels: Sequence[str], window_ns: tuple[int, int] = ALL_TIME, output: Path | None = None
) -> list[Blob]:
    """The files that the sources name or hold, unpacked. Of an archive or a service, only the window is taken."""
    spool, found = Spool(), []
    for source in sources:
        if service := WebService.named_by(source):
            found += _download(service, channels, window_ns, spool)
            continue
        paths = [source]
        if in_folder := source.is_dir():
            paths = _day_files(source, channels, window_ns) if channels and _is_sds(source) else _all_files(source)
        refuse_overwriting(output, paths)
        found += [blob for path in paths for blob in unpack(path, spool, named=not in_folder)]
    return found


def _is_sds(folder: Path) -> bool:
    return any(folder.glob("[12][0-9][0-9][0-9]/*/*/???.D"))


def _day_files(archive: Path, channels: Sequence[str], window_ns: tuple[int, int]) -> list[Path]:
    if FOREVER_NS in map(abs, window_ns):
        raise Rt6cError(f"{archive} is an SDS archive: give --start and --end, or name its files")
    # A record that crosses midnight is filed under the day on which it starts.
    days = range(window_ns[0] // DAY_NS - 1, window_ns[1] // DAY_NS + 1)
    found = [file for channel in channels for day in days if (file := day_file(archive, channel, day)).is_file()]
    if not (found := [file for file in found if file.stat().st_size]):
        example = day_file(archive, channels[0], days[1])
        raise Rt6cError(f"the archive {archive} has no file for that time, such as {example}")
    return found


def _all_files(folder: Path) -> list[Path]:
    found: list[Path] = []
    waiting, seen = [folder], set()
    while waiting:
        # Links may lead round in a circle.
        if (place := waiting.pop()).resolve() in seen:
            continue
        seen.add(place.resolve())
        try:
            paths = [path for path in place.iterdir() if not is_hidden(path.name)]
        except OSError as error:
            raise Rt6cError(f"cannot read {place}: {error.strerror}") from error
        found += filter(Path.is_file, paths)
        waiting += filter(Path.is_dir, paths)
        if len(found) > MAX_ARCHIVE_FILES:
            raise Rt6cError(f"{folder} holds more than the limit of {MAX_ARCHIVE_FILES} files: name a part of it")
    if not found:
        raise Rt6cError(f"the folder {folder} holds no files")
    return sorted(found)


def _download(service: WebService, channels: Sequence[str], window_ns: tuple[int, int], spool: Spool) -> list[Blob]:
    if not channels:
        raise Rt6cError(f"this command cannot ask {service}: download the data first")
    if FOREVER_NS in map(abs, window_ns):
        raise Rt6cError(f"{service} is a web service: give --start and --end")

    def replies(channel: str) -> Iterator[bytes]:
        # A day at a time, since services limit a reply's size.
        for start_ns in range(*window_ns, DAY_NS):
            yield from service.waveforms(channel, start_ns, min(start_ns + DAY_NS, window_ns[1]))

    found = [spool.keep(f"{channel} from {service}", replies(channel), named=True) for channel in channels]
    if not (found := [blob for blob in found if blob.size]):
        raise Rt6cError(
            f"{service} has no data of {channels[0]} or the other channels from {format_time(window_ns[0])} on"
        )
    return found
