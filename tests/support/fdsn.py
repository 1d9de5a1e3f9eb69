"""fdsnws-station and fdsnws-dataselect on a loopback port, after version 1.1 of the FDSN specification."""

import io
import threading
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from obspy import UTCDateTime

_CODES = ("network", "station", "location", "channel")
_KEYS = {*_CODES, "starttime", "endtime", "nodata"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.asked.append((url.path, query))
        answer, more = {
            "/fdsnws/station/1/query": (self._stations, {"level"}),
            "/fdsnws/dataselect/1/query": (self._waveforms, set()),
        }.get(url.path, (None, set()))
        if self.server.gzip_reply:
            self._reply(200, "application/xml", self.server.gzip_reply, {"Content-Encoding": "gzip"})
        elif self.server.busy:
            status, retry_after = self.server.busy.pop(0)
            self._reply(status, "text/plain", b"Busy", {"Retry-After": retry_after})
        elif (
            "endtime" in query and UTCDateTime(query["endtime"]) - UTCDateTime(query["starttime"]) > self.server.most_s
        ):
            self._fail(413, "Ask for less")
        elif self.server.failure or not answer:
            self._fail(self.server.failure or 404, "Come back later" if answer else "No such service")
        elif unknown := set(query) - _KEYS - more:
            self._fail(400, f"Unknown parameter {unknown}")
        elif found := answer({key: query[key].replace("--", "") for key in _CODES if key in query}, query):
            self._reply(200, *found)
        elif query.get("nodata") == "404":
            self._fail(404, "No data")
        else:
            self._reply(204, "text/plain", b"")

    def _stations(self, codes, query):
        inventory, content = self.server.inventory.select(**codes).copy(), io.BytesIO()
        inventory.write(content, format="STATIONXML", level=query.get("level", "station"))
        return ("application/xml", content.getvalue()) if inventory.networks else None

    def _waveforms(self, codes, query):
        window = UTCDateTime(query["starttime"]), UTCDateTime(query["endtime"])
        if not (stream := self.server.stream.select(**codes).slice(*window)):
            return None
        stream.write(content := io.BytesIO(), format="MSEED", reclen=512)
        return "application/vnd.fdsn.mseed", content.getvalue()

    def _fail(self, status, detail):
        text = (
            f"Error {status}: {HTTPStatus(status).phrase}\n\n{detail}\n\nUsage details are available from /\n\n"
            f"Request:\n{self.path}\n\nRequest Submitted:\n2024-04-03T00:00:00\n\nService version:\n1.1.0\n"
        )
        self._reply(status, "text/plain", text.encode())

    def _reply(self, status, kind, content, headers=()):
        self.send_response(status)
        for name in headers:
            self.send_header(name, headers[name])
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(content[: len(content) // 2] if self.server.breaks_off else content)

    def log_message(self, *_):
        pass


@contextmanager
def serving(inventory, stream):
    """Set the server's `failure` to a status, `breaks_off`, `busy` or `most_s`, for a bad day."""
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.inventory, server.stream, server.asked, server.failure, server.breaks_off = (
            inventory,
            stream,
            [],
            0,
            False,
        )
        server.gzip_reply, server.busy, server.most_s = None, [], float("inf")
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
