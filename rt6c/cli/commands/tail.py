from __future__ import annotations

import time
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rt6c import Block, Message


@click.command("tail")
@click.argument("endpoint")
@click.option("--station", "stations", metavar="NET.STA", multiple=True, help="Only this station; repeatable.")
@click.option("-n", "--count", type=click.IntRange(min=1), help="Stop after this many data messages.")
def command(endpoint: str, stations: tuple[str, ...], count: int | None) -> None:
    """Print what a publisher at ENDPOINT sends.

    Each data line splits the age of its first sample into waiting for the record to fill, transport, waiting for
    the slowest channel, processing, and delivery to this command.
    """
    from rt6c import Block, Subscriber

    with Subscriber(endpoint, stations or None, status=True, events=True) as subscriber:
        try:
            while count != 0:
                message = subscriber.receive()
                if isinstance(message, Block):
                    click.echo(_printable(_block_line(message, time.time_ns())))
                    count = count and count - 1
                elif message is not None:
                    click.echo(_printable(_message_line(message)))
        except KeyboardInterrupt:
            pass


def _block_line(block: Block, now_ns: int) -> str:
    from rt6c.conventions import format_time

    peaks = [abs(block.data[:, first : first + 3]).max(initial=0) for first in (0, 3, 6)]
    line = (
        f"{block.station} #{block.seq} {format_time(block.start_ns)} {len(block.data)} at {block.rate_hz:g} Hz  "
        f"peak {peaks[0]:.1e} rad/s {peaks[1]:.1e} m/s² {peaks[2]:.1e} rad  age {_span(now_ns - block.start_ns)}"
    )
    if (timing := block.timing) and timing.publish_ns:
        parts_ns = {
            "fill": timing.record_end_ns - block.start_ns,
            "transport": timing.transport_ns,
            "slowest channel": timing.arrival_ns - timing.record_end_ns - timing.transport_ns,
            "processing": timing.publish_ns - timing.arrival_ns,
            "delivery": now_ns - timing.publish_ns,
        }
        line += " = " + " + ".join(f"{name} {_span(span_ns)}" for name, span_ns in parts_ns.items())
    return f"{line}  [{', '.join(block.flags)}]" if block.flags else line


def _message_line(message: Message) -> str:
    import json

    body = message.body
    if message.kind == "event":
        return f"{body.get('station')} event {json.dumps(body)}"
    counts = ", ".join(f"{body.get(key)} {key}" for key in ("gaps", "drops", "restarts", "reconnects"))
    notes = [note for note in (body.get("error"), *body.get("warnings", ())) if note]
    return "; ".join([f"{body.get('station')} status {body.get('state')}: {counts}", *map(str, notes)])


def _span(span_ns: int) -> str:
    for unit, size_ns in (("d", 86_400e9), ("s", 1e9), ("ms", 1e6)):
        if abs(span_ns) >= size_ns:
            return f"{span_ns / size_ns:.1f} {unit}"
    return f"{span_ns / 1e3:.0f} µs"


def _printable(line: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in line)
