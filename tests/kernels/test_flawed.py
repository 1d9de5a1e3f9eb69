"""Offsets and tilts from sensors with ordinary flaws, and whether the stated uncertainty is honest."""

from dataclasses import replace

import numpy as np
import pytest

from rt6c.simulate.flaws import Flaws
from rt6c.simulate.motion import Coda, Earthquake, Together
from tests.support.flawed import ONSET_S, end_s, ordinary, recorded, scaled, scenario
from tests.support.station import Harness, cut, measure, run, table

RATE_HZ = 50


def outcome(kind, duration_s, seed):
    """The errors of offset and tilt 40 s after the shaking, and the last block's sigma."""
    motion = scenario(kind, duration_s, seed)
    times, body = recorded(motion, duration_s, seed, end_s(motion) + 40, RATE_HZ)
    station, truth = run(cut(body, rate_hz=RATE_HZ, size=2000), table(displacement=True)), motion.at(times[-1])
    assert not station.flags
    last = station.blocks[-1]
    return last.data[-1, 12:] - truth.displacement_m[0], last.data[-1, 6:8] - truth.angle_rad[0, :2], last.sigma


@pytest.mark.parametrize("kind", ["plain", "overshoot", "aftershock"])
@pytest.mark.parametrize(("duration_s", "most_m"), [(20, 0.01), (60, 0.03)])
def test_the_offset_is_found_and_its_sigma_is_honest(kind, duration_s, most_m, record_property):
    errors_m, errors_rad, sigmas = zip(*(outcome(kind, duration_s, seed) for seed in range(20)), strict=True)
    sigmas_m, worst_m = np.array([sigma.disp_m for sigma in sigmas]), np.linalg.norm(errors_m, axis=1).max()
    covered = (np.abs(errors_m) < 2 * sigmas_m).all(axis=1).mean()
    record_property("figures", str([worst_m, sigmas_m.max(), covered, np.abs(errors_rad).max()]))
    assert worst_m < most_m
    assert covered >= 0.9
    assert sigmas_m.max() < 0.02
    assert np.mean(np.abs(errors_rad).max(axis=1) < [2 * sigma.tilt_rad for sigma in sigmas]) >= 0.9
    assert max(sigma.tilt_rad for sigma in sigmas) < 5e-5


def test_sigma_covers_the_error_during_the_shaking_too():
    motion = scenario("plain", 60, 17)
    station = run(cut(recorded(motion, 60, 17, 130, RATE_HZ)[1], rate_hz=RATE_HZ), table(displacement=True))
    blocks = station.blocks[ONSET_S // 2 :]
    true_m = motion.at(station.times_s[np.cumsum([len(b.data) for b in station.blocks]) - 1]).displacement_m
    errors_m = abs(np.array([block.data[-1, 12:] for block in blocks]) - true_m[-len(blocks) :])
    assert errors_m.max() > 0.02
    assert np.mean(errors_m < 2 * np.array([block.sigma.disp_m for block in blocks])) > 0.9


def ending(motion, length_s, seed, flaws):
    """The error of the last displacement, and its sigma."""
    times, body = recorded(motion, 20, seed, length_s, 20, flaws=flaws)
    last = run(cut(body, rate_hz=20, size=4000), table(displacement=True)).blocks[-1]
    return last.data[-1, 12:] - motion.at(times[-1]).displacement_m[0], np.array(last.sigma.disp_m)


@pytest.mark.parametrize(("step_m_s", "most_m"), [(0, 0.04), (0.1, 0.5)])
def test_a_coda_pins_the_offset_even_after_a_step_of_the_velocity(step_m_s, most_m, record_property):
    flaws = [replace(ordinary(20, seed), velocity_step_m_s=(step_m_s, 0, 0), stepping_s=36) for seed in range(10)]
    errors_m, sigmas_m = np.stack([ending(scenario("coda", 20, i), 300, i, flaws[i]) for i in range(10)], axis=1)
    record_property(
        "figures", str([np.linalg.norm(errors_m, axis=1).max(), sigmas_m.max(), abs(errors_m / sigmas_m).max()])
    )
    assert np.linalg.norm(errors_m, axis=1).max() < most_m
    assert (abs(errors_m) < 3 * sigmas_m).all()


@pytest.mark.parametrize(("kind", "size", "most_m"), [("plain", 1, 0.02), ("plain", 0.1, 0.01), ("coda", 0.5, 0.05)])
def test_a_second_shock_keeps_its_offset_whenever_it_comes(kind, size, most_m, record_property):
    errors_m = []
    for seed, after_s in enumerate([20, 30, 45, 70, 120, 200, 290, 310, 330, 350, 370, 450, 600]):
        second = scaled(Earthquake(ONSET_S + after_s, 20, offset_m=(0.2, 0.3, -0.15), seed=seed + 50), size)
        motion = Together((scenario(kind, 20, seed), second))
        errors_m.append(ending(motion, second.end_s + (200 if kind == "coda" else 40), seed, ordinary(20, seed))[0])
    record_property("figures", str(np.linalg.norm(errors_m, axis=1).max()))
    assert np.linalg.norm(errors_m, axis=1).max() < most_m


@pytest.mark.parametrize("size", [1, 0.01, 0.001])
@pytest.mark.parametrize("shift_scales", [True, False])
def test_sigma_covers_the_error_of_an_event_of_any_size(size, shift_scales, record_property):
    sigmas = []
    for seed in range(20):
        flaws = ordinary(20, seed)
        flaws = replace(flaws, zero_shift_m_s2=tuple(np.multiply(flaws.zero_shift_m_s2, size if shift_scales else 1)))
        error_m, sigma_m = ending(scaled(Earthquake(ONSET_S, 20, seed=seed), size), 90, seed, flaws)
        sigmas.append(abs(error_m / sigma_m).max())
    record_property("figures", str([np.mean(np.less(sigmas, 2)), np.mean(np.less(sigmas, 3)), max(sigmas)]))
    assert max(sigmas) < 3


@pytest.mark.parametrize("seed", range(3))
def test_ground_that_goes_on_moving_as_the_shaking_fades_keeps_its_offset(seed):
    motion = Together(
        (Earthquake(ONSET_S, 20, offset_m=(0, 0, 0), seed=seed), Earthquake(ONSET_S, 40, 0, 0, (0, 0, 0)))
    )
    assert abs(ending(motion, 130, seed, ordinary(20, seed))[0]).max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_large_surface_waves_leave_no_offset(seed):
    shock, waves = (
        Earthquake(ONSET_S, 30, 2e-5, 0.02, (0, 0, 0), (0, 0, 0)),
        Coda(60, 0.02, (0.02, 0.05), 30, 100, seed),
    )
    assert abs(ending(Together((shock, Coda(35, 1e-4), waves)), 700, seed, Flaws())[0]).max() < 0.01


@pytest.mark.parametrize("frequency_hz", [0.05, 0.1, 0.3])
def test_a_corner_gives_a_butterworth_high_pass_and_no_offset(frequency_hz):
    body = measure(Earthquake(20, 20, 0, 1, (0, 0, 0)), 400, RATE_HZ, noise=0).copy()
    omega, times = 2 * np.pi * frequency_hz, np.arange(len(body)) / RATE_HZ
    body[:, 5] += 0.01 * omega**2 * np.sin(omega * times) * (times > 60)
    late = run(cut(body, rate_hz=RATE_HZ), table(displacement=True, displacement_highpass_hz=0.1)).data[-5000:]
    assert abs(late[:, 12:14]).max() < 1e-5
    assert np.sqrt(2) * late[:, 14].std() == pytest.approx(0.01 / np.sqrt(1 + (0.1 / frequency_hz) ** 8), rel=0.01)


def test_sigma_of_displacement_comes_only_with_displacement():
    sigmas = [block.sigma for block in run(cut(measure(seconds=12))).blocks]
    assert {sigma.disp_m for sigma in sigmas} == {None}
    assert all(0 < sigma.tilt_rad < 1e-6 for sigma in sigmas)


def test_the_tilt_correction_applies_only_while_the_ground_tilts():
    station, applying = Harness(), []
    records = cut(measure(Earthquake(30, 20), 120, RATE_HZ), rate_hz=RATE_HZ, size=10 * RATE_HZ)
    for first in range(0, len(records), 6):
        applying.append(station.feed(records[first : first + 6]).processor.phase.corrector.applying)
    assert applying[:5] == [False, False, False, True, True]
    assert not any(applying[-2:])
