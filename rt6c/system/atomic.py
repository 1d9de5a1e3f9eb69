"""Replace a file whole or not at all."""

import glob
import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rt6c.core.errors import Rt6cError


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block succeeds. `durable` also outlasts a power cut."""
    if str(path) == "-":
        raise Rt6cError("cannot write to standard output: name a file")
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise Rt6cError(f"cannot write {path}: it is not a regular file")
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with _removed_if_terminated(partial), partial.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
        if durable:
            _sync_folder(target.parent)
    except OSError as error:
        raise Rt6cError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if partial.exists():
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _removed_if_terminated(path: Path) -> Iterator[None]:
    """These signals end a process without running any `finally`."""

    def terminate(number: int, _frame: object) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in (signal.SIGTERM, signal.SIGHUP) if in_main and signal.getsignal(each) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def remove_partials(path: Path) -> None:
    """Delete what `replacing(path)` left when its process was killed."""
    target = path.resolve()
    for partial in target.parent.glob(f".{glob.escape(target.name)}.????????.partial"):
        partial.unlink()


def refuse_overwriting(output: Path | None, inputs: Iterable[Path]) -> None:
    if output is not None and output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise Rt6cError(f"the output {output} is also an input: choose another name")
