"""A configuration and the files that a command was given, opened together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from rt6c.core.block import Block
from rt6c.core.errors import Rt6cError
from rt6c.core.series import follows
from rt6c.core.times import parse_window
from rt6c.offline.correction import correct_recording
from rt6c.sources.files import holds_raw_data
from rt6c.sources.recording import Recording
from rt6c.station.config import Config
from rt6c.station.description import Station
from rt6c.station.inventory import inventory_files
from rt6c.station.load import load_config
from rt6c.station.resolve import pick_station, resolve_stations
from rt6c.system.atomic import refuse_overwriting
from rt6c.system.memory import memory_limit_bytes


def open_recording(
    config: Path, files: Iterable[Path], window: tuple[str | None, str | None], output: Path | None
) -> tuple[Config, Recording, tuple[Station, ...]]:
    settings, window_ns = load_config(config), parse_window(*window)
    refuse_overwriting(output, [config, *inventory_files(settings.station)])
    recording = Recording.from_files(settings.station, files, window_ns, output)
    if output is not None:
        refuse_replacing_data(output)
    return settings, recording, resolve_stations(settings, recording.headers)


def refuse_replacing_data(output: Path, option: str = "-o") -> None:
    if holds_raw_data(output):
        raise Rt6cError(
            f"the output {output} holds a recording that is not rt6c's, and is kept: give {option} another name"
        )


def check_extras(extras: Mapping[str, Path | None], settings: Config, inputs: Sequence[Path], output: Path) -> None:
    """Before the work is done: that these further outputs, by their options, will replace nothing but their like."""
    for option, path in extras.items():
        if path is not None:
            if path.resolve() == output.resolve():
                raise Rt6cError(f"{option} and -o both name {path}: give each a file of its own")
            if not (path.parent.is_dir() or path.parent.resolve() == output.resolve()):
                raise Rt6cError(f"cannot write {path}: there is no folder {path.parent}")
            refuse_overwriting(path, [*inputs, *inventory_files(settings.station)])
            refuse_replacing_data(path, option)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Rt6cError(f"cannot make the folder {path}: {error.strerror}") from error


def open_station(
    config: Path,
    files: Iterable[Path],
    station_id: str | None,
    window: tuple[str | None, str | None],
    output: Path | None,
) -> tuple[Config, Recording, Station]:
    """One station of a configuration, which the files must hold."""
    settings, recording, stations = open_recording(config, files, window, output)
    station = pick_station(stations, station_id)
    if station.id not in recording.station_ids:
        raise Rt6cError(f"the files hold nothing of {station.id}: give its files, or choose another --station")
    return settings, recording, station


def read_station(
    config: Path,
    files: Iterable[Path],
    station_id: str | None,
    window: tuple[str | None, str | None],
    output: Path | None,
    *,
    uncorrected: bool = False,
) -> tuple[Station, Iterator[Block]]:
    """One station of a configuration and its blocks."""
    settings, recording, station = open_station(config, files, station_id, window, output)
    return station, correct_recording([station], recording, settings.buffer, uncorrected=uncorrected)


def within_memory(blocks: Iterable[Block], fixed_bytes: int, bytes_per_sample: int) -> Iterator[Block]:
    """For work that holds a whole series: fail early, since the system would kill the process without a word."""
    most, samples, previous = (memory_limit_bytes() - fixed_bytes) // bytes_per_sample, 0, None
    for block in blocks:
        samples = len(block.data) + (samples if previous and follows(block, previous) else 0)
        if samples > most:
            raise MemoryError
        yield (previous := block)
