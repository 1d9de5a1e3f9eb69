"""Corrected channels sent to a DataLink server, such as ringserver."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from rt6c.core.block import Block
from rt6c.core.losses import Loss
from rt6c.core.series import Series
from rt6c.sinks.base import MAX_QUEUED_SAMPLES, Sink
from rt6c.sinks.datalink_writer import RECORD_SAMPLES, Refused, Writer
from rt6c.sinks.gatherer import Gatherer
from rt6c.sinks.owed import Owed, Span
from rt6c.sinks.problems import Problems
from rt6c.sinks.scaling import OVERFLOW, Scaling
from rt6c.station.config import Config, DataLinkConfig
from rt6c.system.addresses import split_address
from rt6c.wire.status import SinkStatus

DATALINK_PORT = 16000
_LONGEST_WAIT_S = 1.0
_BATCH_SAMPLES = 2**13
_CLOSE_S, _LONGEST_CLOSE_S = 2.0, 8.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 10.0
_ASK_AGAIN_S = 30.0


class DataLinkSink(Sink):
    """Only a thread of its own touches the network, so no server can hold up the shutdown.

    A series is kept until the server has acknowledged it. When too many are waiting, the oldest go, and are read
    back from the archive if there is one.
    """

    name = "datalink"

    def __init__(self, config: DataLinkConfig) -> None:
        super().__init__()
        self._address, self._scaling = config.address, Scaling(config.encoding)
        self._writer = Writer(*split_address(config.address, DATALINK_PORT), self._scaling)
        self._gatherer = Gatherer(RECORD_SAMPLES, _LONGEST_WAIT_S, _BATCH_SAMPLES // 4)
        self._problems = Problems(self.name)
        self._refused: dict[str, tuple[float, str]] = {}
        """By station: until when it is not offered again, and why."""
        self._sender = threading.Thread(target=self._keep_sending, name="datalink sender", daemon=True)
        self._closed = threading.Event()
        self._changed = threading.Condition()
        """Guards the backlog and the counts."""
        self._backlog: deque[Series] = deque()
        self._batch: deque[Series] = deque()
        """Under way."""
        self._handed_samples = self._settled_samples = 0
        self._owed = Owed()
        self._failing = False

    @property
    def queued_samples(self) -> int:
        return super().queued_samples + self._handed_samples - self._settled_samples

    def status(self) -> SinkStatus:
        with self._changed:
            status = super().status()
            status.queued_samples += sum(span.samples for span in self._owed)
        return status

    def is_busy(self) -> bool:
        return super().queued_samples > MAX_QUEUED_SAMPLES // 2 if self.archive else super().is_busy()

    def owed(self) -> list[Span] | None:
        if not (self.archive or self._owed):
            return None
        with self._changed:
            owed = Owed()
            for span in (*self._owed, *map(Span.of, self.unsent())):
                owed.add(span)
        return list(owed)

    def owe(self, spans: Sequence[Span]) -> None:
        with self._changed:
            for span in spans:
                self._owed.add(span)

    def give_up(self, why: str) -> None:
        super().give_up(why)
        for span in self._owed:
            self._drop_span(span, span.samples, why)

    def watch(self, config: Config) -> None:
        self._scaling.watch(config.station)

    def write(self, blocks: list[Block]) -> None:
        self._hand_over(self._gatherer.add(blocks))

    def commit(self) -> None:
        self._hand_over(self._gatherer.take_all())

    def sync(self, stop: threading.Event | None = None) -> None:
        """Without an archive it waits for a server that works, so that a checkpoint does not get ahead of it."""
        super().sync()
        if self.archive:
            return
        self._wait_for_server(lambda: self.stalled or self._closed.is_set() or bool(stop and stop.is_set()))

    def close(self) -> None:
        self.commit()
        began_s = time.monotonic()
        self._wait_for_server(
            lambda: time.monotonic() > min(max(self.worked_s, began_s) + _CLOSE_S, began_s + _LONGEST_CLOSE_S)
        )
        with self._changed:
            self._closed.set()
            self._changed.notify_all()

    def unsent(self) -> list[Block]:
        with self._changed:
            return [block for series in (*self._batch, *self._backlog) for block in series.blocks]

    def _note_drained(self) -> None:
        """Only the server's acknowledgements count as work."""

    def _hand_over(self, due: list[Series]) -> None:
        if self._sender.ident is None:
            self._sender.start()
        elif not self._sender.is_alive() and not self._closed.is_set():
            raise RuntimeError("the DataLink sender died")
        for series in due:
            if clipped := [part for block in series.blocks if (part := self._scaling.overflowing(block))]:
                self.losses.add(self.loss_of(clipped, OVERFLOW))
        with self._changed:
            if self._handed_samples == self._settled_samples:
                self.worked_s = time.monotonic()
            self._backlog += due
            self._handed_samples += sum(series.samples for series in due)
            why = "does not answer" if self._failing or self.stalled else "is too slow"
            while self._backlog and self._handed_samples - self._settled_samples > MAX_QUEUED_SAMPLES:
                series = self._backlog.popleft()
                if self.archive:
                    self._settled_samples += series.samples
                    self.owe([Span.of(block) for block in series.blocks])
                else:
                    self._overflowed |= not self._failing
                    self._settle(series, f"{self._address} {why}, and the queue is full")
            self._changed.notify_all()

    def _wait_for_server(self, given_up: Callable[[], bool]) -> None:
        with self._changed:
            handed_samples = self._handed_samples
            while (self._owed or self._settled_samples < handed_samples) and not self._failing and not given_up():
                self._changed.wait(0.05)

    def _settle(self, series: Series, why_lost: str | None = None) -> None:
        with self._changed:
            self._settled_samples += series.samples
            if why_lost:
                self.drop(self.loss_of(series.blocks, why_lost))
            else:
                self.worked_s = time.monotonic()
            self._changed.notify_all()

    def _keep_sending(self) -> None:
        wait_s = _FIRST_RETRY_S
        while not self._closed.is_set():
            try:
                self._writer.connect()
                # After a failure each record is acknowledged, which tells a refused station from a lost link.
                self._send_one_by_one()
                self._failing, wait_s = False, _FIRST_RETRY_S
                self._problems.clear(self._address)
                self.error = self._problems.latest
                self._fill()
                if self._batch:
                    self._send_together()
                else:
                    self._send_owed()
            except OSError as error:
                self._writer.close()
                self._problems.report(self._address, "link", f"{self._address}: {error}")
                with self._changed:
                    self.error, self._failing = self._problems.latest, True
                    self._changed.notify_all()
                self._closed.wait(wait_s)
                wait_s = min(1.5 * wait_s, _LONGEST_RETRY_S)
        self._writer.close()

    def _fill(self) -> None:
        samples = 0
        with self._changed:
            self._changed.wait_for(lambda: self._backlog or self._owed or self._closed.is_set())
            while self._backlog and samples < _BATCH_SAMPLES and not (self._owed or self._closed.is_set()):
                self._batch.append(self._backlog.popleft())
                samples += self._batch[-1].samples

    def _send_owed(self) -> None:
        with self._changed:
            if self._closed.is_set():
                return
            part = self._owed.next_part(_BATCH_SAMPLES)
        series, lacking = self.archive.read(part) if self.archive else ([], part.samples)
        why = f"{self._address} missed them, and no archive holds them"
        try:
            self._writer.send(series, confirm_each=False)
        except Refused as refusal:
            lacking, why = part.samples, f"{self._address} refuses them: {refusal}"
        with self._changed:
            self._owed.remove(part)
            self.worked_s = time.monotonic()
            if lacking:
                self._drop_span(part, lacking, why)
            self._changed.notify_all()

    def _drop_span(self, span: Span, samples: int, why: str) -> None:
        self.drop(Loss(span.station, self.name, why, span.start_ns, span.end_ns, samples))

    def _send_together(self) -> None:
        sure = [series for series in self._batch if series.station not in self._refused]
        try:
            self._writer.send(sure, confirm_each=False)
        except Refused:
            return  # the whole batch goes again, one by one
        with self._changed:
            self._batch = deque(series for series in self._batch if series.station in self._refused)
            for series in sure:
                self._settle(series)

    def _send_one_by_one(self) -> None:
        while self._batch and not self._closed.is_set():
            refusal = self._offer(self._batch[0])
            with self._changed:
                self._settle(self._batch.popleft(), refusal)

    def _offer(self, series: Series) -> str | None:
        """Returns the server's refusal, if it refuses."""
        station = series.station
        until_s, why = self._refused.get(station, (0.0, ""))
        if time.monotonic() < until_s:
            return why
        try:
            self._writer.connect()
            self._writer.send([series], confirm_each=True)
        except Refused as refusal:
            self._refused[station] = time.monotonic() + _ASK_AGAIN_S, f"{self._address} refuses them: {refusal}"
            self._problems.report(station, "refusal", f"{station} is not sent to {self._address}: {refusal}")
            return self._refused[station][1]
        self._refused.pop(station, None)
        self._problems.clear(station)
        return None
