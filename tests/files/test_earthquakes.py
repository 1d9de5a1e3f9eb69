"""Displacement in real large earthquakes, against geodesy. No record has a gyro, so each gets a simulated one."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from tests.support import real
from tests.support.station import to_stream
from tests.support.strong_motion import IQUIQUE, WITH_TRUTH, accelerogram, hybrid, path_errors_m, rms


def corrected(body, rate_hz, smooth=False):
    """The output, its last 20 s of displacement, and the last sigma."""
    blocks = real.blocks((to_stream(body, rate_hz=rate_hz), {}), smooth, displacement=True)
    out = np.concatenate([block.data for block in blocks])
    return out, out[-20 * rate_hz :, 12:].mean(axis=0), np.array(blocks[-1].sigma.disp_m)


@cache
def outcome(folder, name, smooth=False):
    record = accelerogram(folder, name)
    return record, *corrected(record.body, record.rate_hz, smooth)


@pytest.mark.parametrize(("smooth", "path_m"), [(False, 0.06), (True, 0.05)])
def test_iquique_follows_gnss(real_data, smooth, path_m, record_property):
    records, outs, offsets_m, sigmas_m = zip(*(outcome(real_data, name, smooth) for name in IQUIQUE), strict=True)
    offset_m = rms(np.subtract(offsets_m, [record.offset_m for record in records]))
    paths_m = [path_errors_m(record, out[:, 12:]) for record, out in zip(records, outs, strict=True)]
    record_property("figures", str([offset_m, np.median(sigmas_m), rms(paths_m)]))
    assert offset_m < 0.04
    assert np.median(sigmas_m) < 0.05
    assert rms(paths_m) < path_m


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("name", "axis", "true_m", "most_m"),
    [
        ("tohoku-FKS011", 0, 1.792, 0.15),
        ("anchorage-D2", 2, -0.03, 0.7),  # its velocity steps
        ("ridgecrest-CLC", 2, 0.3, 0.7),
        ("chichi-TCU068", 1, 6.05, 2.5),  # with over 2 mrad of tilt that no gyro saw
    ],
)
def test_a_hard_record_ends_near_its_truth(real_data, name, axis, true_m, most_m, smooth, record_property):
    *_, offset_m, sigma_m = outcome(real_data, name, smooth)
    record_property("figures", str([offset_m[axis], sigma_m[axis]]))
    assert offset_m[axis] == pytest.approx(true_m, abs=min(most_m, 3 * sigma_m[axis]))


def test_sigma_covers_the_offsets(real_data, record_property):
    misses = []
    for name in WITH_TRUTH:
        record, _, offset_m, sigma_m = outcome(real_data, name)
        record_property(name, str([offset_m.round(3), sigma_m.round(3)]))
        misses += list(abs(offset_m - record.offset_m) / np.hypot(sigma_m, record.offset_sigma_m))
    misses = np.array(misses)[np.isfinite(misses)]
    record_property("figures", str([len(misses), misses.max(), rms(misses)]))
    assert np.mean(misses < 3) >= 0.9
    assert rms(misses) > 0.3  # nor is it far too wide


@pytest.mark.parametrize("name", [*IQUIQUE, "tohoku-FKS011", "anchorage-D2", "ridgecrest-CLC", "kaikoura-HSES"])
def test_no_correction_shows_as_velocity(real_data, name, record_property):
    record, out, *_ = outcome(real_data, name)
    late = record.times_s > record.p_s + 200
    own_m_s = signal.detrend(np.cumsum(record.body[late, 3:], axis=0) / record.rate_hz, axis=0)
    recorded = slice(1) if name == "tohoku-FKS011" else slice(3)
    ratio = np.max(abs(out[late, 9:12]).max(axis=0)[recorded] / abs(own_m_s).max(axis=0)[recorded])
    record_property("figures", str(ratio))
    assert ratio < 2


@pytest.mark.parametrize("flawed", [False, True])
def test_a_tilt_that_the_gyro_sees_does_not_spoil_the_offset(real_data, flawed, record_property):
    errors_m = []
    for seed, name in enumerate(IQUIQUE):
        true_m, body = hybrid(accelerogram(real_data, name), seed, flawed)
        errors_m.append(corrected(body, 100)[1] - true_m[-2000:].mean(axis=0))
    record_property("figures", str(rms(errors_m)))
    assert rms(errors_m) < 0.035
