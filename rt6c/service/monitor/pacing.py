"""Ways to keep the monitor's work from holding the GIL, which publishing needs."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_WORK_S = 0.0002
_REST_S = 0.0003


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a rest after each short stretch of work."""
    rest_at_s = time.perf_counter() + _WORK_S
    for item in items:
        yield item
        if time.perf_counter() > rest_at_s:
            time.sleep(_REST_S)
            rest_at_s = time.perf_counter() + _WORK_S


class Shared(Generic[Item]):
    """A result that all clients share for `keep_s`, so that more clients do not mean more work."""

    def __init__(self, make: Callable[[], Item], keep_s: float) -> None:
        self._make, self._keep_s = make, keep_s
        self._lock = threading.Lock()
        self._kept: tuple[float, Item] | None = None

    def get(self) -> Item:
        with self._lock:
            if self._kept is None or time.monotonic() > self._kept[0]:
                result = self._make()
                self._kept = time.monotonic() + self._keep_s, result
            return self._kept[1]
