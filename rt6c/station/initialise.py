"""`rt6c init`: metadata found or fetched, and a configuration that names them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from rt6c.core.errors import Rt6cError
from rt6c.station.draft import Wishes, draft_config, read_gyro_sites
from rt6c.station.inventory import expand_patterns, open_metadata
from rt6c.system.atomic import replacing
from rt6c.system.blobs import Blob
from rt6c.system.fdsn import WebService


def station_pattern(station: str | None) -> str:
    station = station.strip().upper() if station else None
    if station and not re.fullmatch(r"[A-Z0-9*?-]+\.[A-Z0-9*?-]+", station):
        raise Rt6cError(f"--station {station} must be NET.STA, such as XX.BS1, or a pattern such as 'XX.*'")
    return station or "*"


def initialise(sources: Sequence[Path], output: Path | None, wishes: Wishes) -> str:
    """The configuration, which is also written to `output`. What a web service gives is then kept beside it."""
    station = None if wishes.only == "*" else wishes.only
    documents: list[Blob] = []
    written_as: list[str] = []
    copies: dict[Path, bytes] = {}
    for source in dict.fromkeys(sources):
        service = WebService.named_by(source)
        if service and not station:
            raise Rt6cError(f"{service} is a web service: choose a station with --station NET.STA")
        found = [blob for path in expand_patterns([source]) for blob in open_metadata(path, [station or ""])]
        if not found:
            raise Rt6cError(f"{service} has no metadata of {station}" if service else f"{source} holds no files")
        documents += found
        if service and output:
            source = output.with_name(f"{output.stem}{f'-{len(copies) + 1}' * bool(copies)}.xml")
            copies[source] = found[0].read()
        written_as.append(str(service) if service and not output else _as_seen_from(output, source))

    name = ", ".join(blob.name for blob in documents[:3])
    text = draft_config(read_gyro_sites(documents, wishes.only), name, written_as, wishes)
    write_new([*copies.items(), (output, text.encode())] if output else [])
    return text


def write_new(files: Sequence[tuple[Path, bytes]]) -> None:
    """All of them, or none if a name is taken."""
    for number, (path, _) in reversed(list(enumerate(files))):
        if path.exists() or path in dict(files[:number]):
            raise Rt6cError(f"{path} already exists: remove it, or choose another name")
    for path, content in files:
        with replacing(path) as file:
            file.write(content)


def _as_seen_from(output: Path | None, source: Path) -> str:
    if output is None:
        return source.absolute().as_posix()
    # A relative path lets the two files move together; one that leaves the folder would only break.
    relative = Path(os.path.relpath(source.resolve(), output.resolve().parent))
    return (source.resolve() if ".." in relative.parts else relative).as_posix()
