"""Receive what an rt6c service publishes."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgspec
import zmq

from rt6c import wire
from rt6c.block import Block
from rt6c.errors import Rt6cError

log = logging.getLogger(__name__)

_LARGEST_MESSAGE_BYTES = 2**26


class Message(msgspec.Struct, frozen=True):
    """A heartbeat or an event."""

    kind: wire.Kind
    body: dict[str, Any]


class Subscriber:
    """Iterate over it for blocks of corrected samples. It connects, and reconnects, in the background.

    `stations` chooses some NET.STA instead of all. Iteration ends after `timeout_s` without a block, or never.
    `status` and `events` also subscribe to those messages, which `receive` returns.
    """

    def __init__(
        self,
        endpoint: str,
        stations: str | Iterable[str] | None = None,
        *,
        timeout_s: float | None = None,
        status: bool = False,
        events: bool = False,
    ) -> None:
        self.lost: Counter[str] = Counter()
        """Data messages that `seq` shows to be missing, by station."""
        self.damaged = 0
        """Messages that could not be decoded and were skipped."""
        self._timeout_s = timeout_s
        self._next_seq: dict[str, int] = {}
        socket = self._socket = zmq.Context.instance().socket(zmq.SUB)
        socket.linger, socket.maxmsgsize, socket.ipv6 = 0, _LARGEST_MESSAGE_BYTES, "[" in endpoint
        # Without pings, a publisher whose host vanished would look like a quiet one for ever.
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
        names = [stations] if isinstance(stations, str) else stations
        kinds: dict[wire.Kind, bool] = {"data": True, "status": status, "event": events}
        for name in [None] if names is None else [name.upper() for name in names]:
            for kind in (kind for kind, wanted in kinds.items() if wanted):
                socket.subscribe(wire.topic(kind, name))
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise Rt6cError(f"{endpoint!r} is not an endpoint such as tcp://127.0.0.1:5556") from error

    def receive(self, timeout_s: float | None = None) -> Block | Message | None:
        """The next message of any subscribed kind, or None after `timeout_s`."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._socket.poll(None if deadline is None else max(round((deadline - time.monotonic()) * 1e3), 0)):
            try:
                return self._decode(self._socket.recv_multipart())
            except Rt6cError as error:
                self.damaged += 1
                if self.damaged.bit_count() == 1:
                    log.warning("skipped a message (%d so far): %s", self.damaged, error)
            if deadline is not None and time.monotonic() > deadline:
                break
        return None

    def close(self) -> None:
        self._socket.close()

    def __iter__(self) -> Iterator[Block]:
        since = time.monotonic()
        while True:
            left_s = None if self._timeout_s is None else self._timeout_s - (time.monotonic() - since)
            message = self.receive(left_s)
            if message is None:
                return
            if isinstance(message, Block):
                yield message
                since = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decode(self, frames: list[bytes]) -> Block | Message:
        if not frames[0].startswith(wire.topic("data")):
            try:
                body = msgspec.json.decode(frames[1], type=dict[str, Any])
            except (ValueError, IndexError, RecursionError) as error:
                raise Rt6cError(f"the message's body is damaged: {error}") from error
            return Message("status" if frames[0].startswith(wire.topic("status")) else "event", body)
        block = wire.decode_block(frames)
        # A `seq` that falls is a service that started again, not a loss.
        if (missing := block.seq - self._next_seq.get(block.station, block.seq)) > 0:
            self.lost[block.station] += missing
            log.warning("%s: %d message(s) were lost before seq %d", block.station, missing, block.seq)
        self._next_seq[block.station] = block.seq + 1
        return block
