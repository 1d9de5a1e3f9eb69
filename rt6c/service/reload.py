"""What a running service can change, and what it has."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from msgspec.structs import asdict

from rt6c.core.block import LOCATION
from rt6c.core.errors import Rt6cError
from rt6c.station.config import Config, Encoding, GainsConfig
from rt6c.stream.processor import Processor

_MOST_NAMED = 20


def check_reloadable(old: Config, new: Config) -> None:
    """Part of a file would be a configuration that nobody wrote, so one such change refuses all."""
    before, after = _fixed(old), _fixed(new)
    if old.monitor and new.monitor:
        before["monitor.bind"], after["monitor.bind"] = old.monitor.bind, new.monitor.bind
    if changed := [key for key in before if before[key] != after[key]]:
        raise Rt6cError(f"a change of {' or '.join(changed)} needs a restart")
    check_archive_scales(archive_scales(old), new, running=True)
    if old.datalink and new.datalink and old.datalink.address == new.datalink.address:
        for _, change in _rescaled(_scales(old, old.datalink.encoding), _scales(new, new.datalink.encoding)):
            fix = "undo that, or stop the service, give its readers the new StationXML, and start it again"
            raise Rt6cError(f"{change}, within one trace at the DataLink server: {fix}")


def archive_scales(config: Config) -> dict[str, dict[str, str]]:
    """By the archive's path and station: how its samples are stored."""
    return {str(config.archive.path.resolve()): _scales(config, config.archive.encoding)} if config.archive else {}


def check_archive_scales(before: Mapping[str, Mapping[str, str]], config: Config, *, running: bool) -> None:
    """Records hold no gain, so a reader could not tell where a trace changes its scale."""
    for root, scales in archive_scales(config).items():
        for station, change in _rescaled(before.get(root, {}), scales):
            network, code = station.split(".")
            if running or any(Path(root).glob(f"*/{network}/{code}/*/{station}.{LOCATION}.*")):
                raise Rt6cError(f"{change}, within the archive {root}: undo that, or set archive.path to a new folder")


def describe_change(before: Sequence[Processor], after: Sequence[Processor]) -> str:
    old, new = ({processor.station.id: processor.station for processor in each} for each in (before, after))
    groups = {
        "added": [name for name in new if name not in old],
        "removed": [name for name in old if name not in new],
        "changed": [name for name in new if name in old and old[name] != new[name]],
    }
    parts = [
        f"{verb} {', '.join(names) if len(names) <= _MOST_NAMED else f'{len(names)} stations'}"
        for verb, names in groups.items()
        if names
    ]
    return "; ".join(parts) or "no station has changed"


def _scales(config: Config, encoding: Encoding) -> dict[str, str]:
    def scale(gains: GainsConfig) -> str:
        return "steim2 with gains of " + ", ".join(f"{name} = {gain:.15g}" for name, gain in asdict(gains).items())

    return {
        each.id: scale(each.gains or GainsConfig()) if encoding == "steim2" else encoding for each in config.station
    }


def _rescaled(before: Mapping[str, str], after: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    for station, scale in after.items():
        if before.get(station, scale) != scale:
            yield station, f"the encoding or gains of {station} would change from {before[station]} to {scale}"


def _fixed(config: Config) -> dict[str, object]:
    publish = config.publish
    return {
        "publish.bind": publish and publish.bind,
        "whether there is a [publish.curve]": bool(publish and publish.curve),
        "checkpoint.path": config.checkpoint and config.checkpoint.path,
    }
