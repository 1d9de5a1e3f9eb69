"""The service as systemd sees it, and starts and reloads on a bad day."""

import re
import socket
import time
from pathlib import Path

import obspy
import pytest

from rt6c import Rt6cError
from rt6c.service.reload import archive_scales, check_archive_scales, check_reloadable
from rt6c.station.load import parse_config
from tests.operations.monitoring import scrape
from tests.support.fdsn import serving
from tests.support.instruments import Site, broadband
from tests.support.live import PATIENCE_S, config_for, packets_of, station
from tests.support.station import table

A = station()
HANG_UP_AT_ONCE = """
import os, runpy, signal, sys
def hook(event, arguments):
    if event == "import" and arguments[0] == "click":
        os.kill(os.getpid(), signal.SIGHUP)
sys.addaudithook(hook)
runpy.run_module("rt6c", run_name="__main__")
"""
STICK = """
import time
from rt6c.stream.processor import Processor
Processor.admit = lambda *_: time.sleep(1000)
"""
FULL_CACHE = """
import errno
from numba.core.caching import IndexDataCacheFile
from rt6c.kernels.ring import note_record
from rt6c.miniseed.packer import _transpose
def save(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
IndexDataCacheFile.save = save
for kernel in (note_record, _transpose):
    kernel._cache.load_overload = lambda *_: None
"""


def test_sighup_during_the_first_imports_is_a_reload(scripted, launch):
    service = launch(config_for(scripted.address, A), patch=HANG_UP_AT_ONCE).subscribe()
    service.until(lambda: "reloaded the configuration" in service.log, "the reload")
    service.stop()
    assert 'rt6c = "rt6c.__main__:main"' in (Path(__file__).parents[2] / "pyproject.toml").read_text()


def test_systemd_hears_of_readiness_and_reloads_and_of_life_until_the_pipeline_sticks(
    replay, launch, cleanup, monkeypatch
):
    def heard_until(word):
        messages = [systemd.recv(4096).decode()]
        while word not in messages[-1]:
            messages.append(systemd.recv(4096).decode())
        return [message for message in messages if message == messages[-1] or message != "WATCHDOG=1"]

    systemd, name = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)), f"rt6c-{time.time_ns()}"
    systemd.bind(f"\0{name}")
    systemd.settimeout(PATIENCE_S)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    server, more = replay(packets_of(A)), '[monitor]\nbind = "127.0.0.1:0"\n'
    config = config_for(server.address, A, station("B"), more=more).replace("0.05", "0.3")
    service = launch(config, patch=STICK)
    (ready,) = heard_until("READY=1")
    service.subscribe()
    assert ready == f"READY=1\nSTATUS=publishing 2 station(s) on {service.endpoint}"

    service.reload(config + "typo = 1\n")
    reloading, ready = heard_until("READY=1")
    assert re.fullmatch(r"RELOADING=1\nMONOTONIC_USEC=\d+", reloading) and "not reloaded" in ready and "typo" in ready
    url = re.search(r"live page is at (\S+)", service.log)[1]
    service.until(lambda: heard_until("WATCHDOG=1") and scrape(url)["rt6c_reload_refused",], "the metric")
    service.until(lambda: service.status["XX.A"]["reload_error"], "the heartbeat")
    assert "typo" in service.status["XX.A"]["warnings"][-1]

    server.release()
    systemd.settimeout(2)
    with pytest.raises(TimeoutError):
        for _ in range(200):
            heard_until("WATCHDOG=1")
    assert service.process.poll() is None


def test_the_unit_waits_for_readiness_and_has_a_watchdog():
    unit = (Path(__file__).parents[2] / "deploy" / "rt6c.service").read_text().splitlines()
    assert {"Type=notify", "WatchdogSec=60", "Restart=on-failure"} <= set(unit)


def test_it_starts_with_a_warning_when_the_kernels_cannot_be_saved(replay, launch, expected):
    server = replay(packets := packets_of(A))
    service = launch(config_for(server.address, A), patch=FULL_CACHE).subscribe()
    server.release()
    service.finish(packets, expected, "XX.A")
    assert service.log.count("cannot save the compiled kernels (No space left on device)") == 1


def test_it_starts_from_its_copy_of_the_metadata_while_their_service_is_down(scripted, launch, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    site = Site(tmp_path, broadband(), code="HH")
    with serving(obspy.read_inventory(site.describe()), None) as web:
        sensors = "".join(
            f"[station.{name}]\nchannels = {[f'XX.BS1..H{code}{axis}' for axis in 'ENZ']}\n"
            for name, code in (("rotation", "J"), ("translation", "H"))
        )
        own = f'[checkpoint]\npath = "state"\n[[station]]\nid = "XX.BS1"\ninventory = "{web.url}"\n{sensors}'
        launch(config := config_for(scripted.address, more=own)).subscribe().stop()
        web.failure = 503
        service = launch(config).subscribe()
    assert re.search(
        rf"warning: {web.url} did not give .* 503.*using the copies in {tmp_path}/state.metadata", service.log
    )
    assert service.status["XX.BS1"]["error"] is None


def configured(folder, gains=None, **outputs):
    return parse_config(table(station={"gains": gains} if gains else {}) | outputs, folder)


@pytest.mark.parametrize(
    ("output", "keys", "elsewhere", "fix"),
    [
        ("archive", {"path": "sds"}, {"path": "new"}, "set archive.path to a new folder"),
        ("datalink", {}, {"address": "127.0.0.1:16001"}, "stop the service"),
    ],
)
def test_a_reload_cannot_change_the_scale_within_a_trace(tmp_path, output, keys, elsewhere, fix):
    def config(encoding, gains=None, where=keys):
        return configured(tmp_path, gains, **{output: where | {"encoding": encoding}})

    for new in (config("float64"), config("steim2", {"acc": 1e8})):
        with pytest.raises(Rt6cError, match=f"XX.BS1 would change from steim2 .*acc = 10000000,.*{fix}"):
            check_reloadable(config("steim2"), new)
    check_reloadable(config("steim2"), config("steim2", {"acc": 1e7}))
    check_reloadable(config("steim2"), config("steim2", {"acc": 1e8}, elsewhere))
    check_reloadable(config("float64"), config("float64", {"acc": 1e8}))


def test_nor_can_a_restart_while_the_archive_holds_the_station(tmp_path):
    old, new = (configured(tmp_path, archive={"path": ".", "encoding": each}) for each in ("float64", "steim2"))
    check_archive_scales(archive_scales(old), new, running=False)
    (folder := tmp_path / "2025/XX/BS1/HNZ.D").mkdir(parents=True)
    (folder / "XX.BS1.RC.HNZ.D.2025.001").touch()
    with pytest.raises(Rt6cError, match="from float64 to steim2"):
        check_archive_scales(archive_scales(old), new, running=False)
