"""Data that were processed before: corrected, padded, demeaned or coarse."""

import numpy as np
import obspy
import pytest

import rt6c
from tests.support.instruments import Site, broadband, error_of_peak, pair, sensor
from tests.support.station import measure, table, to_columns, to_stream


def flags(stream, config):
    """Those that concern the samples, not the attitude."""
    return {word for trace in rt6c.correct(stream, config) for word in trace.stats.flags} - {"unsettled"}


@pytest.mark.parametrize("channels", ["HN?", "H??"])
def test_a_sensitivity_that_was_removed_is_not_removed_again(tmp_path, caplog, channels):
    site = Site(tmp_path)
    stream = site.stream()
    stream.select(channel=channels).remove_sensitivity(obspy.read_inventory(site.describe()))
    assert error_of_peak(rt6c.correct(stream, site.config())) < 0.002
    assert caplog.messages == []


@pytest.mark.parametrize("output", ["ACC", "VEL", "DISP", "DEF"])
def test_a_response_that_was_removed_is_not_removed_again(tmp_path, output):
    site = Site(tmp_path, sensor("NM/S", [0, 0], pair(1, 0.7), 0.4, 5), code="EH")
    stream = site.stream()
    stream[3:].remove_response(obspy.read_inventory(site.describe()), output, None, (0.05, 0.1, 30, 40))
    result = rt6c.correct(stream, site.config())
    truth = rt6c.correct(site.stream(), site.config())
    ours, expected = (s.select(channel="HNZ")[0].filter("highpass", freq=0.3).data for s in (result, truth))
    assert abs(ours - expected).max() < 0.01 * abs(expected).max()


@pytest.mark.filterwarnings("ignore:The unit")
@pytest.mark.parametrize("output", ["ACC", "VEL", "DISP"])
def test_obspy_takes_a_gyro_for_a_seismometer_and_that_is_allowed_for(tmp_path, output):
    site = Site(tmp_path)
    stream, truth = site.stream(), rt6c.correct(site.stream(), site.config())
    for trace in stream[:3]:
        trace.data = trace.data - trace.data[:1000].mean()
        trace.remove_response(obspy.read_inventory(site.describe()), output, None, zero_mean=False)
    result = rt6c.correct(stream, site.config())
    ours, expected = (s.select(channel="HJE")[0].filter("highpass", freq=0.3).data for s in (result, truth))
    assert abs(ours - expected)[:-500].max() < 0.01 * abs(expected).max()


def test_other_processing_that_changes_the_meaning_is_a_warning(tmp_path, caplog):
    site = Site(tmp_path)
    stream = site.stream()
    stream[3:].integrate()
    rt6c.correct(stream, site.config())
    assert "stats.processing shows integrate()" in caplog.text


def test_files_in_physical_units_are_a_warning_whose_advice_works(tmp_path):
    site = Site(tmp_path, broadband(), code="HH")
    stream = site.stream()
    for trace, samples in zip(stream[3:], measure(seconds=50, rate_hz=100).T[3:], strict=True):
        trace.data = samples.copy()
    paths = site.write(stream[:3], "gyro"), site.write(stream[3:], "corrected")
    assert 'sensitivity = 1, and response = "flat"' in site.correct(*paths).stderr
    site.assert_right(site.correct(*paths, translation={"units": "m/s^2", "sensitivity": 1, "response": "flat"}))


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        (slice(3), slice(1200, 1400)),
        (slice(6), slice(1200, 1220)),
        (slice(1, 3), slice(1200, 1201)),
        (slice(1, 2), slice(4700, 4900)),
    ],
)
def test_zeros_that_fill_a_gap_are_a_gap(tmp_path, columns, rows):
    site = Site(tmp_path)
    site.counts[rows, columns] = 0
    result = site.correct()
    assert f"HJN: {(rows.stop - rows.start) / 100:g} s of exact zeros" in result.stderr
    assert site.error() < 0.002
    assert flags(site.stream(), site.config()) == {"gap", "invalid"}


def test_zeros_are_found_across_files_and_over_many_minutes(tmp_path):
    body = measure(seconds=1500, rate_hz=20)
    body[5990:20_000] = 0
    stream, cut = to_stream(body, rate_hz=20), to_stream(body)[0].stats.starttime + 1000.1
    first, second = rt6c.correct(stream.slice(cut) + stream.slice(None, cut - 0.05), table()).select(channel="?NZ")
    assert (first.stats.npts, second.stats.npts, second.stats.flags) == (5990, 10_000, ("restart",))


@pytest.mark.parametrize(("noise", "step"), [(0, 1e-12), (0, 1e-4), (1000, 1e-3)], ids=["simulated", "coarse", "MEMS"])
def test_zeros_that_a_sensor_reads_are_kept(noise, step):
    body = measure(noise=noise)
    body[:, :3] -= body[:100, :3].mean(axis=0)
    assert flags(to_stream(np.round(body / step) * step), table()) == (set() if noise else {"dead"})


FORMS = {
    "counts": lambda counts: counts,
    "demeaned": lambda counts: counts - counts.mean(axis=0) - 0.003,
    "in SI units": lambda counts: counts * 1.1e-7,
    "in single precision": lambda counts: ((counts + 0.37) * 1.1e-7).astype(np.float32),
    "left-aligned": lambda counts: counts * 256,
    "rounded to decimals": lambda counts: np.round(counts * 2.3379e-6, 8).astype(np.float32),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("step", [1e-4, 3e-3])
def test_a_coarse_sensor_that_repeats_itself_is_not_clipped(form, step):
    counts = np.round((measure(noise=0) + np.random.default_rng(0).normal(0, 0.4 * step, (12_000, 6))) / step) + 7
    assert (np.ptp(np.lib.stride_tricks.sliding_window_view(counts[:, 0], 5), axis=1) == 0).sum() > 100
    assert flags(to_stream(FORMS[form](counts)), table(rotation={"sensitivity": 1e6})) == set()


@pytest.mark.parametrize("form", FORMS)
def test_real_clipping_is_seen_in_any_form(form):
    counts = np.round(measure() * 1e6)
    counts[:, 3:] = np.clip(counts[:, 3:], -3e5, 3e5)
    assert flags(to_stream(FORMS[form](counts)), table(rotation={"sensitivity": 1e9})) == {"clipped"}


@pytest.mark.parametrize("angle_deg", [0.3, 10, 33])
def test_a_coarse_sensor_that_was_turned_to_other_axes_is_not_clipped(angle_deg):
    body, turn = measure(), np.exp(1j * np.radians(angle_deg))
    counts = np.round(body[:, 3:5] / 1e-4 + np.random.default_rng(0).normal(0, 0.4, (12_000, 2)))
    turned = (counts @ [1, 1j] * turn * 1e-4).astype(np.complex64)
    body[:, 3], body[:, 4] = turned.real, turned.imag
    assert flags(to_stream(body), table()) == set()


@pytest.mark.parametrize("name", ["iquique-PB03", "chichi-TCU068", "kaikoura-HSES"])
def test_real_accelerograms_in_physical_units_are_flagged_only_if_they_are_cut_off(real_data, name):
    stream = obspy.read(real_data / "strong-motion" / f"{name}.mseed").select(channel="HN?").sort()
    recorded, rate_hz = to_columns(stream).astype(np.float64), stream[0].stats.sampling_rate
    gyro = np.random.default_rng(0).normal(0, 1e-7, recorded.shape)
    level = 0.3 * abs(recorded).max()
    for samples, expected in ((recorded, set()), (recorded.clip(-level, level), {"clipped"})):
        assert flags(to_stream(np.hstack([gyro, samples]), rate_hz=rate_hz), table(drift="off")) == expected
