from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rt6c.cli.arguments import config_argument, files_argument
from rt6c.cli.inputs import end_option, start_option
from rt6c.system.collector import starting_up

if TYPE_CHECKING:
    from rt6c.core.block import Block
    from rt6c.offline.summary import Summary
    from rt6c.sources.recording import Recording

_FEW_SAMPLES = 10**6  # they are corrected sooner than a progress bar is loaded


@click.command("correct")
@config_argument
@files_argument
@click.option(
    "-o",
    "--output",
    type=click.Path(),
    required=True,
    help="The file to write, as SAC if it ends in .sac, as CSV if in .csv, and else as miniSEED; or the folder "
    "of an SDS archive to fill.",
)
@start_option
@end_option
@click.option("--rotate", metavar="AXES", help="Turn the output: rt:BACKAZIMUTH, angle:DEGREES, sts2 or trillium.")
@click.option("--smooth", is_flag=True, help="Estimate each sample from the whole record, not only from its past.")
def command(
    config: Path,
    files: tuple[Path, ...],
    output: str,
    start: str | None,
    end: str | None,
    rotate: str | None,
    smooth: bool,
) -> None:
    """Correct miniSEED, SAC, columns of text or other recordings, compressed or not.

    A FILE may also be a folder, the URL of an FDSN web service, or fdsn:NAME for a data centre. An SDS archive and
    a service need --start and --end.
    """
    path = Path(output)
    with starting_up():
        from rt6c.offline.correction import correct_recording
        from rt6c.offline.inputs import open_recording
        from rt6c.offline.summary import Summary, log_flagged
        from rt6c.precompile import fill_cache
        from rt6c.sinks.file import write_output

        settings, recording, stations = open_recording(config, files, (start, end), path)
    stations = tuple(station for station in stations if station.id in recording.station_ids)
    summaries = {station.id: Summary() for station in stations}
    streams = [correct_recording([station], recording, settings.buffer, smooth=smooth) for station in stations]
    if rotate is not None:
        from rt6c.analysis.axes import parse_axes, turned

        streams = [turned(blocks, parse_axes(rotate)) for blocks in streams]
    fill_cache()
    added, place = None, str(path)
    with _progress_bar(recording, sum(recording.samples(station.config) for station in stations)) as shown:
        streams = [shown(summary.counting(blocks)) for summary, blocks in zip(summaries.values(), streams, strict=True)]
        if (
            path.is_dir()
            or output.endswith("/")
            or (settings.archive and settings.archive.path.resolve() == path.resolve())
        ):
            from rt6c.sinks.backfill import backfill

            added = backfill(path, settings, streams)
        else:
            place = write_output(path, streams, displacement=any(s.config.correction.displacement for s in stations))
    log_flagged(summaries.values())
    for number, (station, summary) in enumerate(summaries.items()):
        click.echo(f"{station}: {_outcome(summary, place, added[number] if added else None)}")


def _outcome(summary: Summary, place: str, added: int | None) -> str:
    if added is not None:
        return f"added {added} samples per channel to {place}, which had the other {summary.samples - added}"
    doubt = f" ({summary.unsettled} unsettled)" if summary.unsettled else ""
    return f"wrote {summary.samples} samples per channel to {place}, {summary.flagged} of them flagged{doubt}"


@contextmanager
def _progress_bar(recording: Recording, total: int) -> Iterator[Callable[[Iterator[Block]], Iterator[Block]]]:
    """Gives a function that makes a station's blocks move the bar."""
    if not sys.stderr.isatty() or total < _FEW_SAMPLES:
        yield lambda blocks: blocks
        return
    from rich.console import Console
    from rich.progress import Progress

    def shown(blocks: Iterator[Block]) -> Iterator[Block]:
        for block in blocks:
            progress.update(task, completed=sum(recording.samples_read.values()))
            yield block

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("Correcting", total=total)
        yield shown
