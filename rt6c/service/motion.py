"""Publish the peaks of shaking at once, on the correction's own thread."""

import logging
from collections.abc import Callable, Mapping

from rt6c.analysis.events.shaking import ShakingWatch, WatchState
from rt6c.analysis.events.stored import decode_struct, encode_struct
from rt6c.core.block import Block
from rt6c.sinks.base import Sink
from rt6c.station.config import Config, CorrectionConfig

log = logging.getLogger(__name__)


class MotionSink(Sink):
    """Watches the stations that have `events.motion`. It queues nothing: `put` does all, under the pipeline's lock."""

    name = "motion"
    interval_s = 1.0

    def __init__(self, publish: Callable[[str, object], None]) -> None:
        super().__init__()
        self._publish = publish
        self._watches: dict[str, ShakingWatch] = {}
        self._corrections: dict[str, CorrectionConfig] = {}
        self._errors: dict[str, str] = {}

    def watch(self, config: Config) -> None:
        """A station that stays keeps any shaking that is under way."""
        wanted = {each.id: each.correction for each in config.station if each.events and each.events.motion}
        watches = {name: self._watches.get(name) or ShakingWatch(name, its) for name, its in wanted.items()}
        for name, watch in watches.items():
            watch.tune(wanted[name])
        self._corrections, self._watches = self._corrections | wanted, watches

    def put(self, block: Block) -> None:
        if (watch := self._watches.get(block.station)) is None:
            return
        try:
            for motion in watch.feed(block):
                self._publish(block.station, motion)
        except Exception as error:
            # The correction matters more, so this station's watch starts afresh.
            if block.station not in self._errors:
                log.warning("%s: cannot follow the shaking", block.station, exc_info=True)
            self._errors[block.station] = f"{block.station}: cannot follow the shaking: {error!r}"
            self._watches[block.station] = ShakingWatch(block.station, self._corrections[block.station])
        else:
            self._errors.pop(block.station, None)
        self.error = next(iter(self._errors.values()), None)

    def write(self, blocks: list[Block]) -> None:
        """Nothing is ever queued."""

    def keep_state_in(self, states: dict[str, bytes], *, last: bool) -> None:
        states.update({name: encode_struct(watch.state) for name, watch in self._watches.items()})

    def resume(self, states: Mapping[str, bytes]) -> None:
        for name in self._watches.keys() & states.keys():
            self._watches[name] = ShakingWatch(name, self._corrections[name], decode_struct(states[name], WatchState))
