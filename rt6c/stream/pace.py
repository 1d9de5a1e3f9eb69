"""Whether a channel that has run ahead of its station's others should wait for them."""

from collections.abc import Sequence

from rt6c.core.times import CLOCK_SLACK_NS
from rt6c.kernels.resample import TAPS
from rt6c.stream.channel import Channel


def is_ahead(channel: Channel, channels: Sequence[Channel], share: float) -> bool:
    """A channel dated in the future is misdated, not ahead: the others would never reach it."""
    return (
        channel.load > share
        and not _is_misdated(channel, channels)
        and any(other.load <= share and not other.closed for other in channels)
    )


def drop_unusable(channels: Sequence[Channel]) -> None:
    """Between runs: discard what any channel holds from before another's first sample."""
    while True:
        believed = [c for c in channels if c.is_open and not (c.went_back or _is_misdated(c, channels))]
        begins_ns = max((c.from_ns for c in believed), default=0)
        if not (ended := [c for c in channels if c.closed and c.newest_ns < begins_ns]):
            break
        for channel in ended:
            channel.next_stretch()
    for channel in believed:
        channel.discard(min(begins_ns, channel.newest_ns))


def skip_to_live(channel: Channel, channels: Sequence[Channel]) -> None:
    """Between runs: pass over the time in which a channel that is live again was dead.

    Only live dates are trusted this far. An old one may be wrong, and what was skipped does not come back.
    """
    live = [c for c in channels if c.is_open and abs(c.newest_ns - c.ring["arrival_ns"]) < CLOCK_SLACK_NS]
    if live and channel.is_open and not (channel.queued or channel.early):
        start_ns = max(c.from_ns for c in live) - round(TAPS * float(channel.ring["period_ns"]))
        if start_ns > channel.newest_ns + CLOCK_SLACK_NS:
            channel.start_at(start_ns)
            channel.skipped = True


def _is_misdated(channel: Channel, channels: Sequence[Channel]) -> bool:
    """Channels that are all in the future share a clock, and can wait for each other."""
    return _in_the_future(channel) and not all(_in_the_future(other) for other in channels if other.is_open)


def _in_the_future(channel: Channel) -> bool:
    return bool(channel.from_ns > channel.ring["arrival_ns"] + CLOCK_SLACK_NS)
