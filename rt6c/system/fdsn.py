"""FDSN web services. None is ever asked unless the user names it.

ObsPy names the data centres. Its client is not used, since it hides `Retry-After` and unpacks a reply without limit.
"""

import gzip
import hashlib
import logging
import re
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from rt6c.core.conventions import NS_PER_S, format_time
from rt6c.core.errors import Rt6cError
from rt6c.core.limits import MAX_INVENTORY_BYTES, MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO
from rt6c.system.atomic import replacing

log = logging.getLogger(__name__)

_TIMEOUT_S, _TIMEOUT_WITH_COPY_S = 120.0, 30.0
_MOST_RETRIES, _LONGEST_RETRY_S = 8, 600.0
_SHORTEST_WINDOW_NS = 10 * NS_PER_S
_PIECE_BYTES, _UNPACKED_FREELY_BYTES = 2**20, 2**26
# A path has lost one of a URL's two slashes.
_NAMED = re.compile(r"(?P<scheme>https?):/+(?P<place>.*?)(/fdsnws(/.*)?|/*)|fdsn:(?P<centre>.*)", re.IGNORECASE)
_copies: ContextVar[tuple[Path, set[str]] | None] = ContextVar("copies", default=None)
"""The folder, and the services that have failed."""


class _Failure(Rt6cError):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def keeping_copies(folder: Path) -> Iterator[None]:
    """Within it, metadata are saved in a folder, and are taken from there if their service is down."""
    token = _copies.set((folder, set()))
    try:
        yield
    finally:
        _copies.reset(token)


@dataclass(frozen=True)
class WebService:
    address: str
    """A base URL, or ObsPy's name for a data centre."""

    @classmethod
    def named_by(cls, source: str | Path) -> "WebService | None":
        """The service, if `source` is a URL or `fdsn:NAME`."""
        if not (match := _NAMED.fullmatch(str(source))):
            return None
        if "@" in (match["place"] or ""):
            raise Rt6cError("a web service's URL cannot hold a login: download restricted data first")
        return cls(f"{match['scheme'].lower()}://{match['place']}" if match["scheme"] else match["centre"].upper())

    def __str__(self) -> str:
        return self.address if "://" in self.address else f"fdsn:{self.address}"

    def metadata(self, station: str) -> bytes:
        """StationXML with the responses of NET.STA, either of which may be a pattern. Empty if there is none."""
        if (copies := _copies.get()) is None:
            return self._metadata(station, patient=True)
        folder, failures = copies
        copy = folder / f"{hashlib.sha256(f'{self.address} {station}'.encode()).hexdigest()[:32]}.xml"
        kept, kept_ns = b"", 0
        with suppress(OSError):
            kept, kept_ns = copy.read_bytes(), copy.stat().st_mtime_ns
        if kept and self.address in failures:
            return kept
        try:
            content = self._metadata(station, patient=not kept)
            if kept and content and not _is_stationxml(content):
                raise _Failure(f"{self} gave something else than StationXML")
        except _Failure as error:
            if not kept or (error.status in range(400, 500) and error.status not in (404, 408, 429)):
                raise
            failures.add(self.address)
            log.warning("%s; using the copies in %s, of which this one is from %s", error, folder, format_time(kept_ns))
            return kept
        if _is_stationxml(content):
            _keep(copy, content)
        return content

    def waveforms(self, channel: str, start_ns: int, end_ns: int) -> Iterator[bytes]:
        """The pieces of NET.STA.LOC.CHA's miniSEED. A time that the service finds too long is asked for in halves."""
        network, station, location, code = channel.split(".")
        query = {"network": network, "station": station, "location": location or "--", "channel": code}
        query |= {"starttime": _written(start_ns), "endtime": _written(end_ns)}
        try:
            yield from self._ask(f"the data of {channel}", "dataselect", query, MAX_UNPACKED_BYTES, patient=True)
        except _Failure as error:
            if error.status != 413 or end_ns - start_ns <= _SHORTEST_WINDOW_NS:
                raise
            middle_ns = (start_ns + end_ns) // 2
            yield from self.waveforms(channel, start_ns, middle_ns)
            yield from self.waveforms(channel, middle_ns, end_ns)

    def _metadata(self, station: str, *, patient: bool) -> bytes:
        network, code = station.split(".")
        query = {"network": network, "station": code, "level": "response"}
        return b"".join(self._ask(f"the metadata of {station}", "station", query, MAX_INVENTORY_BYTES, patient=patient))

    def _ask(
        self, what: str, service: str, query: Mapping[str, str], most_bytes: int, *, patient: bool
    ) -> Iterator[bytes]:
        from http.client import HTTPException
        from importlib.metadata import version
        from urllib.error import HTTPError
        from urllib.request import Request, build_opener

        headers = {"User-Agent": f"rt6c/{version('rt6c')}"} | (
            {"Accept-Encoding": "gzip"} if service == "station" else {}
        )
        url, failed = f"{self._base_url()}/{service}/1/query?{urlencode(query)}", f"{self} did not give {what}"
        timeout_s = _TIMEOUT_S if patient else min(_TIMEOUT_S, _TIMEOUT_WITH_COPY_S)
        for retries_left in range(_MOST_RETRIES * patient, -1, -1):
            try:
                with build_opener().open(Request(url, headers=headers), timeout=timeout_s) as reply:
                    yield from _body(reply, most_bytes)
                return
            except HTTPError as error:
                with error:
                    wait_s = _retry_after_s(error.headers.get("Retry-After")) if error.code in (429, 503) else None
                    if wait_s is None or wait_s > _LONGEST_RETRY_S or not retries_left:
                        later = "" if wait_s is None else f"; it asks to try again in {wait_s:.0f} s"
                        raise _Failure(f"{failed}: {_explanation(error)}{later}", error.code) from error
                log.warning("%s is busy (HTTP status %d): waiting %.0f s, as it asks", self, error.code, wait_s)
                time.sleep(wait_s)
            except (OSError, HTTPException, EOFError, ValueError, zlib.error) as error:
                cause = getattr(error, "reason", error)
                why = "Timed Out" if isinstance(cause, TimeoutError) else getattr(cause, "strerror", None) or cause
                raise _Failure(f"{failed}: {str(why)[:400] or type(error).__name__}") from error

    def _base_url(self) -> str:
        if "://" in self.address:
            return f"{self.address}/fdsnws"
        from obspy.clients.fdsn import header

        if self.address not in header.URL_MAPPINGS:
            known = ", ".join(sorted(header.URL_MAPPINGS))
            raise Rt6cError(f"{self} is not a known data centre: give its URL, or one of {known}")
        return f"{header.URL_MAPPINGS[self.address]}{header.URL_MAPPING_SUBPATHS.get(self.address, '/fdsnws')}"


class _Counted:
    """A reply's bytes as they were sent."""

    def __init__(self, reply: Any) -> None:
        self._reply, self.count = reply, 0

    def read(self, size: int) -> bytes:
        piece: bytes = self._reply.read(size)
        self.count += len(piece)
        if not piece and self._reply.length:
            raise EOFError("its reply broke off")
        return piece


def _body(reply: Any, most_bytes: int) -> Iterator[bytes]:
    sent: Any = _Counted(reply)
    file, size = gzip.GzipFile(fileobj=sent) if reply.headers.get("Content-Encoding") == "gzip" else sent, 0
    while piece := file.read(_PIECE_BYTES):
        size += len(piece)
        if size > (limit := min(most_bytes, max(_UNPACKED_FREELY_BYTES, MAX_UNPACKED_RATIO * sent.count))):
            raise ValueError(f"its reply comes to more than the limit of {limit // 2**20} MiB")
        yield piece


def _retry_after_s(value: str | None) -> float | None:
    """HTTP allows seconds, or a date."""
    from email.utils import parsedate_to_datetime

    with suppress(ValueError, OverflowError):
        text = (value or "").strip()
        return float(text) if text.isdecimal() else max(parsedate_to_datetime(text).timestamp() - time.time(), 1.0)
    return None


def _explanation(error: Any) -> str:
    from http.client import HTTPException

    text = ""
    with suppress(OSError, HTTPException):
        text = " ".join(error.read(2**12).decode(errors="replace").split())
    # The specification's error text goes on with the request and the service's version.
    return f"HTTP status {error.code}: {text.partition(' Usage details are available')[0][:400] or error.reason}"


def _is_stationxml(content: bytes) -> bool:
    return b"FDSNStationXML" in content[-1024:]


def _keep(copy: Path, content: bytes) -> None:
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        with replacing(copy) as file:
            file.write(content)
    except (OSError, Rt6cError) as error:
        log.warning("no copy of the metadata is kept for a start without their service: %s", error)


def _written(time_ns: int) -> str:
    seconds, rest_ns = divmod(time_ns, NS_PER_S)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{rest_ns // 1000:06d}"
