import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from rt6c.simulate.replay import ReplayServer
from tests.operations.monitoring import get, monitor, status
from tests.support.live import PATIENCE_S, Service, config_for, packets_of, station, wait_for

ROOT = Path(__file__).parents[2]


def test_the_image_s_health_check_follows_the_route():
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", (ROOT / "Dockerfile").read_text(), re.M)[1])

    def check():
        command = [sys.executable, *(word.replace("8556", str(urlsplit(sink.url).port)) for word in arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        return done.returncode, done.stdout.strip()

    with monitor(["XX.A"]) as sink:
        assert check() == (0, "ok")
        sink.heartbeats = [status("XX.A", "failed", error="no metadata")]
        wait_for(lambda: get(sink.url, "/health")[0] == 503, "the failure")
        assert check() == (1, "XX.A failed: no metadata")


def test_after_precompiling_a_service_compiles_nothing(tmp_path, monkeypatch):
    def cached():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}

    packets = packets_of(station())
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    subprocess.run([sys.executable, "-m", "rt6c.precompile"], check=True, timeout=3 * PATIENCE_S)
    compiled = cached()
    with (
        ReplayServer(packets) as feed,
        closing(Service(tmp_path, config_for(feed.address, station(), more='[archive]\npath = "sds"\n'))) as service,
    ):
        service.subscribe().until_received(packets)
        service.stop()
    assert list((tmp_path / "sds").rglob("XX.A.RC.*"))
    assert cached() == compiled != {}
