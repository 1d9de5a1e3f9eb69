"""Metadata and waveforms from a web service."""

import gzip
import time
from email.utils import formatdate

import obspy
import pytest
from obspy.clients.fdsn import header

from rt6c import Rt6cError
from rt6c.system.fdsn import WebService, keeping_copies
from tests.support.command import assert_refused, rt6c_command
from tests.support.fdsn import serving
from tests.support.instruments import Site, broadband

WINDOW = ("--start", "2024-04-02T23:59", "--end", "2024-04-03T00:01")


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, broadband(), code="HH")


@pytest.fixture
def server(site, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with serving(obspy.read_inventory(site.describe()), site.stream()) as server:
        # No name leads anywhere else.
        monkeypatch.setattr(header, "URL_MAPPINGS", {"LOOPBACK": server.url})
        yield server


@pytest.mark.parametrize("name", ["{}", "{}/", "{}/fdsnws/dataselect/1/query", "fdsn:loopback"])
def test_a_named_service_gives_metadata_and_waveforms(site, server, name):
    name = name.format(server.url)
    site.assert_right(site.correct(name, *WINDOW, inventory=name))
    assert len(server.asked) == 7


def test_a_long_window_is_asked_for_a_day_at_a_time(site, server):
    window = "--start", "2024-04-02T00:00:20", "--end", "2024-04-04T12:00"
    result = site.correct(server.url, *window)
    assert (result.exit_code, len(server.asked)) == (0, 18)
    assert site.error() < 0.002


def test_init_keeps_what_it_fetched_so_that_nothing_is_asked_again(site, server):
    config = site.folder / "new.toml"
    assert rt6c_command("init", server.url, "--station", "XX.BS1", "-o", config).exit_code == 0
    site.assert_right(rt6c_command("correct", config, site.write(), "-o", site.folder / "out.mseed"))
    assert server.asked == [("/fdsnws/station/1/query", {"network": "XX", "station": "BS1", "level": "response"})]
    assert rt6c_command("check", config, server.url, *WINDOW).exit_code == 0


def test_nothing_is_asked_of_an_unknown_name_or_without_bounds(site, server):
    assert_refused(site.correct("LOOPBACK", *WINDOW), "LOOPBACK", "No such file")
    assert_refused(site.correct("fdsn:nowhere", *WINDOW), "fdsn:NOWHERE is not a known data centre")
    assert_refused(site.correct(server.url), "--start and --end")
    assert_refused(rt6c_command("init", server.url), "--station")
    result = site.correct(server.url.replace("//", "//me:secret@"), *WINDOW)
    assert_refused(result, "cannot hold a login")
    assert "secret" not in result.stderr
    assert server.asked == []


def test_no_data_is_said_plainly(site, server):
    assert_refused(rt6c_command("init", server.url, "--station", "XX.NONE"), server.url, "no metadata of XX.NONE")
    assert_refused(
        site.correct(server.url, "--start", "2020-01-01", "--end", "2020-01-02"), "has no data", "2020-01-01"
    )
    server.stream.pop()
    assert_refused(site.correct(server.url, *WINDOW), "no samples of XX.BS1..HHZ")


@pytest.mark.parametrize("status", [400, 401, 403, 404, 413, 429, 500, 503])
def test_a_services_error_is_passed_on(site, server, status):
    server.failure = status
    for result in (site.correct(server.url, *WINDOW), rt6c_command("init", server.url, "--station", "XX.BS1")):
        assert_refused(result, server.url, str(status), "Come back later")
        assert "developers" not in result.stderr


def test_a_reply_that_breaks_off_or_never_comes_is_an_error(site, server, monkeypatch):
    server.breaks_off = True
    assert_refused(site.correct(server.url, *WINDOW), "did not give the data of XX.BS1..HHE")
    server.shutdown()
    monkeypatch.setattr("rt6c.system.fdsn._TIMEOUT_S", 0.2)
    assert_refused(site.correct(server.url, *WINDOW), server.url, "Timed Out")


def test_a_busy_service_is_asked_again_when_it_says(site, server, monkeypatch):
    monkeypatch.setattr("rt6c.system.fdsn.time.sleep", (waits_s := []).append)
    server.busy = [(429, "7"), (503, formatdate(time.time() + 500, usegmt=True))]
    assert site.correct(server.url, *WINDOW).exit_code == 0
    assert site.error() < 0.002 and waits_s[:2] == [7, pytest.approx(400, abs=100)]
    server.busy = [(503, "86400")]
    assert_refused(site.correct(server.url, *WINDOW), "503", "try again in 86400 s")
    server.busy = [(429, "1")] * 99
    assert_refused(site.correct(server.url, *WINDOW), "429")
    assert len(server.busy) == 90


def test_a_request_that_is_too_large_is_split(site, server):
    server.most_s = 20
    assert site.correct(server.url, *WINDOW).exit_code == 0
    assert site.error() < 0.002 and len(server.asked) == 6 * (1 + 2 + 4 + 8)


def test_a_copy_of_the_metadata_stands_in_only_for_a_service_that_is_down(server, tmp_path):
    def ask(station="XX.BS1"):
        with keeping_copies(tmp_path / "copies"):
            return WebService(server.url).metadata(station)

    content = ask()
    server.gzip_reply = gzip.compress(b"<html>Closed for maintenance</html>")
    assert ask() == content
    server.gzip_reply, server.failure = None, 500
    assert ask() == content
    with pytest.raises(Rt6cError, match="500"):
        ask("XX.NEW")
    server.failure = 403
    with pytest.raises(Rt6cError, match="403"):
        ask()
