"""The service as a process: signals, and the start-up that comes before the heavy imports."""

import signal
import threading
import time
from contextlib import closing
from pathlib import Path

from rt6c.core.conventions import format_time
from rt6c.core.errors import Rt6cError
from rt6c.station.load import load_config
from rt6c.wire.publisher import RECONNECT_GRACE_S, Publisher


def run_service(config_path: Path, start_ns: int | None = None) -> bool:
    """Until SIGINT or SIGTERM; SIGHUP reloads. Returns whether the end was clean."""
    stop, reload_wanted = threading.Event(), threading.Event()
    for number, event in ((signal.SIGINT, stop), (signal.SIGTERM, stop), (signal.SIGHUP, reload_wanted)):
        _set_on_signal(number, event)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    if start_ns is not None and not 0 < start_ns <= time.time_ns():
        raise Rt6cError(f"--start {format_time(start_ns)} is not between 1970 and now: give a past time, in UTC")
    config = load_config(config_path)
    if config.publish is None:
        raise Rt6cError(f'{config_path} has no [publish]: add it with bind = "tcp://127.0.0.1:5556"')

    # Binding first lets subscribers reconnect while the kernels load, so they miss nothing of a backlog.
    with closing(Publisher(config.publish, len(config.station))) as publisher:
        bound = time.monotonic()
        from rt6c.service.service import Service

        service = Service(config, publisher, stop, start_ns)
        stop.wait(bound + RECONNECT_GRACE_S - time.monotonic())
        return service.run(reload_wanted, lambda: load_config(config_path))


def _set_on_signal(number: signal.Signals, event: threading.Event) -> None:
    # Setting the event in the handler could deadlock with the wait that the signal interrupted.
    signal.signal(number, lambda *_: threading.Thread(target=event.set).start())
