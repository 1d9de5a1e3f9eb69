"""The optional outputs that a configuration switches on, and their threads. Each is imported only if it is."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, cast

from rt6c.core.block import Block
from rt6c.core.conventions import Floats
from rt6c.core.errors import Rt6cError
from rt6c.core.losses import Losses
from rt6c.service.threads import Threads, join
from rt6c.sinks.base import Sink
from rt6c.station.config import Config
from rt6c.system.claims import Claims
from rt6c.wire.status import StationStatus

if TYPE_CHECKING:
    from rt6c.sinks.archive import ArchiveSink

CLOSE_S = 10.0
_LOCK_FILE = ".rt6c.lock"


@dataclass
class Output:
    settings: object
    sink: Sink
    stop: threading.Event = field(default_factory=threading.Event)
    thread: threading.Thread | None = None


class Outputs:
    """A change goes in three steps: `prepare`, `switch` with the pipeline's lock held, and `settle`."""

    def __init__(
        self,
        threads: Threads,
        losses: Losses,
        statuses: Callable[[], list[StationStatus]],
        publish_event: Callable[[str, object], None],
        recorded_m_s2: Callable[[Block], Floats],
        publish_motion: Callable[[str, object], None],
    ) -> None:
        self._threads, self._losses, self._statuses, self._publish_event = threads, losses, statuses, publish_event
        self._recorded_m_s2, self._publish_motion = recorded_m_s2, publish_motion
        self._outputs: dict[str, Output] = {}
        self._leaving: list[Output] = []
        self._claims: dict[Path, Claims] = {}
        self.sinks: list[Sink] = []

    def prepare(self, config: Config) -> dict[str, Output]:
        """All that can fail. After a failure, `settle` for the old configuration undoes it."""
        wanted: dict[str, object] = {
            "motion": any(station.events and station.events.motion for station in config.station),
            "archive": config.archive,
            "datalink": config.datalink,
            "events": any(station.events for station in config.station),
            "monitor": config.monitor is not None,  # last, since it takes a port
        }
        outputs = {}
        for name, settings in wanted.items():
            if settings:
                old = self._outputs.get(name)
                outputs[name] = old if old and old.settings == settings else Output(settings, self._open(name, config))
                outputs[name].sink.losses = self._losses
                outputs[name].sink.check(config)
                if name == "archive":
                    self._claim_archive(config)
        return outputs

    def switch(self, outputs: dict[str, Output]) -> None:
        self._leaving = [old for name, old in self._outputs.items() if outputs.get(name) is not old]
        self._outputs, self.sinks = outputs, [output.sink for output in outputs.values()]
        for sink in self.sinks:
            sink.archive = cast("ArchiveSink", outputs["archive"].sink) if "archive" in outputs else None

    def settle(self, config: Config) -> None:
        """Close the outputs that have left, and then start the new ones."""
        leaving, self._leaving = self._leaving, []
        if stuck := _stop(leaving):
            raise RuntimeError(f"{', '.join(stuck)} did not close within {CLOSE_S:g} s")
        for old in leaving:
            heir = self._outputs.get(old.sink.name)
            if heir and (owed := old.sink.owed()) and heir.sink.archive:
                heir.sink.owe(owed)
            elif heir and not owed:
                heir.sink.put_first(old.sink.unsent())
            else:
                old.sink.give_up("the output was switched off before they were sent")
        for root, claims in self._claims.items():
            in_use = config.archive and config.archive.path.resolve() == root
            claims.keep_only([station.id for station in config.station] if in_use else [])
        for name, output in self._outputs.items():
            output.thread = output.thread or self._threads.start(name, output.sink.run, output.stop)

    def are_busy(self) -> bool:
        """Whether a backlog should wait."""
        return any(sink.is_busy() for sink in self.sinks)

    def close(self) -> list[str]:
        """Returns the names of the outputs that did not close in time."""
        return _stop(list(self._outputs.values()))

    def _open(self, name: str, config: Config) -> Sink:
        if name == "archive" and config.archive:
            from rt6c.sinks.archive import ArchiveSink

            return ArchiveSink(config.archive)
        if name == "datalink" and config.datalink:
            from rt6c.sinks.datalink import DataLinkSink

            return DataLinkSink(config.datalink)
        if name == "monitor" and config.monitor:
            from rt6c.service.monitor import MonitorSink

            station_ids = [station.id for station in config.station]
            return MonitorSink(config.monitor, station_ids, self._statuses, self._recorded_m_s2)
        if name == "motion":
            from rt6c.service.motion import MotionSink

            return MotionSink(self._publish_motion)
        from rt6c.service.events import EventSink

        return EventSink(config.station, self._publish_event)

    def _claim_archive(self, config: Config) -> None:
        assert config.archive is not None
        root = config.archive.path.resolve()
        claims = self._claims.setdefault(root, Claims(root / _LOCK_FILE))
        if taken := claims.take(station.id for station in config.station):
            raise Rt6cError(f"another rt6c service archives {taken} in {root}: stop it, or change archive.path")


def _stop(outputs: list[Output]) -> list[str]:
    for output in outputs:
        output.stop.set()
    return join([output.thread for output in outputs if output.thread], CLOSE_S)
