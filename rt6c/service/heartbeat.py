"""A station's status, gathered for its heartbeat."""

from collections.abc import Mapping

from rt6c.conventions import NS_PER_S
from rt6c.sources.link import Link
from rt6c.status import ChannelStatus, SinkStatus, State, StationStatus
from rt6c.stream.channel import Channel
from rt6c.stream.processor import Processor

_FIRST_RECORD_S = 5.0
_SILENT_S = 60.0


def station_status(
    processor: Processor,
    link_of_ring: Mapping[int, Link],
    sinks: dict[str, SinkStatus],
    now_ns: int,
    uptime_s: float,
) -> StationStatus:
    channels = {channel.name: _channel_status(channel, now_ns) for channel in processor.channels}
    links = {link.address: link.status() for link in {link_of_ring[c.index] for c in processor.channels}}
    refusals = {
        f"{link_of_ring[channel.index].address} refuses station {remote}"
        for channel in processor.channels
        if (remote := channel.name.rsplit(".", 2)[0]) in link_of_ring[channel.index].refused
    }
    silent = [
        name
        for name, status in channels.items()
        if (uptime_s > _FIRST_RECORD_S if status.silent_s is None else status.silent_s > _SILENT_S)
    ]
    error = processor.error or "; ".join(sorted(refusals)) or None
    corrector = processor.corrector
    return StationStatus(
        station=processor.station.id,
        time_ns=now_ns,
        state="failed" if error else "waiting" if silent else _state(processor),
        idle_s=(now_ns - processor.last_arrival_ns) / NS_PER_S if processor.blocks else None,
        blocks=processor.blocks,
        samples=processor.samples,
        restarts=processor.restarts,
        gaps=sum(status.gaps for status in channels.values()),
        drops=sum(sum(status.dropped_records.values()) for status in channels.values()),
        reconnects=sum(status.reconnects for status in links.values()),
        bias_rad_s=tuple(corrector.state["bias_body_rad_s"][0].tolist()) if corrector else (0.0, 0.0, 0.0),
        channels=channels,
        links=links,
        sinks=sinks,
        warnings=processor.warnings + ([f"waiting for records of {', '.join(silent)}"] if silent else []),
        error=error,
    )


def _state(processor: Processor) -> State:
    if processor.corrector is None:
        return "waiting" if processor.run_start_ns is None else "baseline"
    return "shaking" if processor.corrector.state["shaking"][0] else "quiet"


def _channel_status(channel: Channel, now_ns: int) -> ChannelStatus:
    records = int(channel.ring["records"])
    return ChannelStatus(
        latency_s=(now_ns - channel.newest_ns) / NS_PER_S if channel.is_open else None,
        silent_s=(now_ns - int(channel.ring["arrival_ns"])) / NS_PER_S if records else None,
        records=records,
        gaps=channel.gaps,
        filled_samples=channel.filled_samples,
        clipped_samples=int(channel.ring["clipped"]),
        dropped_samples=channel.dropped_samples,
        dropped_records=dict(channel.dropped_records),
    )
