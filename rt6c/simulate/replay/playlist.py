"""The packets on offer, in order, with their sequence numbers and how many are due."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from rt6c.simulate.replay.packets import Packet

SEQUENCE_MODULUS = 1 << 24


@dataclass
class Station:
    """A station's packets are numbered without a wrap; only the wire has 24 bits."""

    oldest: int
    following: int
    streams: dict[tuple[str, str, str], tuple[int, int]] = field(default_factory=dict)
    """The first and last time of each location, channel and kind."""

    def resume_at(self, sequence: int) -> int:
        """The number that a client means by `sequence`, or the oldest if no such packet is held."""
        number = self.following - (self.following - sequence) % SEQUENCE_MODULUS
        return max(number, self.oldest)


class Playlist:
    """Positions count from the first packet ever added, so they stay valid when old packets are forgotten."""

    def __init__(self, packets: Iterable[Packet], first_sequence: int = 0) -> None:
        self.stations: dict[tuple[str, str], Station] = {}
        self.first = 0
        self.due = 0
        """Packets before this position may be sent."""
        self._first_sequence = first_sequence
        self._entries: list[tuple[int, Packet]] = []
        self.extend(packets)

    @property
    def end(self) -> int:
        return self.first + len(self._entries)

    def __getitem__(self, position: int) -> tuple[int, Packet]:
        """A packet and its number within its station."""
        return self._entries[position - self.first]

    def extend(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            codes, stream = (packet.network, packet.station), (packet.location, packet.channel, packet.kind)
            if codes not in self.stations:
                self.stations[codes] = Station(self._first_sequence, self._first_sequence)
            station = self.stations[codes]
            start_ns, end_ns = station.streams.get(stream, (packet.start_ns, packet.end_ns))
            station.streams[stream] = min(start_ns, packet.start_ns), max(end_ns, packet.end_ns)
            self._entries.append((station.following, packet))
            station.following += 1

    def advance(self, time_ns: float) -> int | None:
        """Make due what has ended by `time_ns`, keeping the order. Returns the time of the next, if any."""
        while self.due < self.end:
            end_ns = self[self.due][1].end_ns
            if end_ns > time_ns:
                return end_ns
            self.due += 1
        return None

    def forget(self, keep: int) -> None:
        """Drop all but the last `keep` of the packets that are due."""
        count = max(0, self.due - self.first - keep)
        for number, packet in self._entries[:count]:
            self.stations[packet.network, packet.station].oldest = number + 1
        del self._entries[:count]
        self.first += count
