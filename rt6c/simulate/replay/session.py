"""One client's conversation in SeedLink 3: bytes in, bytes out, with no socket and no clock."""

import re
from fnmatch import fnmatchcase

from rt6c.simulate.replay.info import ORGANIZATION, SOFTWARE, info_packets
from rt6c.simulate.replay.playlist import SEQUENCE_MODULUS, Playlist
from rt6c.simulate.replay.request import Request

MAX_COMMAND_BYTES = 255
# One turn's work is bounded, so that a client far behind cannot hold up the others.
_PACKETS_PER_TURN = 256
_OK, _ERROR = b"OK\r\n", b"ERROR\r\n"
_LINE_END = re.compile(rb"[\r\n]")


class Session:
    """Pass on what the client sent with `receive`; while `has_output`, send it what `output` returns."""

    def __init__(self, playlist: Playlist) -> None:
        self.streaming = False
        self.finished = False
        self._playlist = playlist
        self._inbox = b""
        self._batch = self._dial_up = False
        self._request = Request()
        self._requests: dict[tuple[str, str], Request] = {}
        self._by_name: dict[tuple[str, str], Request] = {}
        self._first_numbers: dict[tuple[str, str], int] = {}
        self._named_a_station = False
        self._position = 0
        self._stop: int | None = None

    @property
    def has_command(self) -> bool:
        """While this holds, read no more from the client: that bounds what it can make the server hold."""
        return len(self._inbox) > MAX_COMMAND_BYTES or _LINE_END.search(self._inbox) is not None

    @property
    def has_output(self) -> bool:
        behind = self.streaming and (self._position < self._playlist.due or self._complete)
        return not self.finished and (behind or self.has_command)

    def receive(self, data: bytes) -> None:
        if not self.finished:
            self._inbox = (self._inbox + data).lstrip(b"\r\n")

    def output(self) -> bytes:
        """The answer to one command, or else the next packets. It may be empty."""
        if not self.has_output:
            return b""
        if not self.has_command:
            return self._packets()
        line, *rest = _LINE_END.split(self._inbox, maxsplit=1)
        self._inbox = b"".join(rest).lstrip(b"\r\n")
        if len(line) > MAX_COMMAND_BYTES:
            return self._finish(_ERROR)
        return self._answer(line.decode("ascii", "replace").upper().split())

    def _answer(self, words: list[str]) -> bytes:
        match words:
            case []:
                return b""
            case ["BYE"]:
                return self._finish(b"")
            case ["INFO", level]:
                return info_packets(level, self._playlist)
            case _ if self.streaming:
                return self._finish(_ERROR)
            case ["HELLO"]:
                return f"{SOFTWARE}\r\n{ORGANIZATION}\r\n".encode()
            case ["CAT"]:
                lines = [f"{network} {name}\r\n" for network, name in sorted(self._playlist.stations)]
                return "".join(lines).encode() + b"END"
            case ["BATCH"]:
                self._batch = True
                return _OK
            case ["END"]:
                return self._start() if self._requests else self._finish(_ERROR)
        try:
            self._configure(words)
        except ValueError:
            return b"" if self._batch else _ERROR
        if words[0] in ("DATA", "FETCH", "TIME") and not self._named_a_station:
            # Uni-station mode: the data follow at once, with neither OK nor END.
            self._requests = dict.fromkeys(self._playlist.stations, self._request)
            return self._start()
        return b"" if self._batch else _OK

    def _configure(self, words: list[str]) -> None:
        match words:
            case ["STATION", name, *network] if len(network) <= 1:
                self._choose_stations(network[0] if network else "*", name)
            case ["SELECT"]:
                self._request.select_all()
            case ["SELECT", selector]:
                self._request.select(selector)
            case ["DATA" | "FETCH" as verb, *arguments] if len(arguments) <= 2:
                self._request.resume(*arguments)
                self._dial_up |= verb == "FETCH"
            case ["TIME", start, *end] if len(end) <= 1:
                self._request.window(start, *end)
            case _:
                raise ValueError(words[0])

    def _choose_stations(self, network: str, name: str) -> None:
        self._named_a_station = True
        # A fresh request even on refusal: the commands that follow must not reach the previous station.
        self._request = Request()
        stations = self._playlist.stations
        if (network, name) in stations:
            chosen = [(network, name)]
            # A station named again keeps its selectors, as with ringserver.
            self._request = self._by_name.setdefault((network, name), self._request)
        else:
            chosen = [s for s in stations if fnmatchcase(s[0], network) and fnmatchcase(s[1], name)]
        if not chosen:
            raise ValueError(name)
        self._requests.update(dict.fromkeys(chosen, self._request))

    def _start(self) -> bytes:
        self.streaming = True
        self._position = self._playlist.first
        for codes, request in self._requests.items():
            station = self._playlist.stations[codes]
            resumed = station.oldest if request.sequence is None else station.resume_at(request.sequence)
            self._first_numbers[codes] = resumed
        if all(request.end_ns is not None for request in self._requests.values()):
            backwards = reversed(range(self._playlist.first, self._playlist.end))
            self._stop = next((position + 1 for position in backwards if self._framed(position)), 0)
        return b""

    @property
    def _complete(self) -> bool:
        if self._dial_up and self._position >= self._playlist.due:
            return True
        return self._stop is not None and self._position >= self._stop

    def _packets(self) -> bytes:
        if self._complete:
            return self._finish(b"END")
        start = max(self._position, self._playlist.first)
        self._position = min(start + _PACKETS_PER_TURN, self._playlist.due)
        return b"".join(map(self._framed, range(start, self._position)))

    def _framed(self, position: int) -> bytes:
        """A packet with its header, or nothing if the client has not asked for it."""
        number, packet = self._playlist[position]
        codes = packet.network, packet.station
        request = self._requests.get(codes)
        if request is None or number < self._first_numbers[codes] or not request.wants(packet):
            return b""
        return b"SL%06X%b" % (number % SEQUENCE_MODULUS, packet.record)

    def _finish(self, farewell: bytes) -> bytes:
        self.finished, self._inbox = True, b""
        return farewell
