"""The estimator at the edges of what it is made for."""

import numpy as np
import pytest

import rt6c
from rt6c.simulate.motion import Earthquake
from tests.support.station import cut, measure, run, table, to_columns, to_stream

RATE_HZ = 20
STILL = Earthquake(1e9)


def station_of(body, rate_hz=RATE_HZ, **keys):
    return run(cut(body, rate_hz=rate_hz, size=2000), table(**keys))


@pytest.mark.parametrize("seed", range(12))
def test_any_sizes_of_junk_leave_the_output_finite(seed):
    random = np.random.default_rng(seed)
    body = measure(Earthquake(), 200, RATE_HZ, noise=(0, 1, 1e4)[seed % 3]).copy()
    for first in random.integers(0, 3500, 4):
        body[first : first + random.choice([2, 10, 4000]), random.integers(6)] += 10 ** random.uniform(-4, 12)
    for smooth in (False, True):
        out = rt6c.correct(to_stream(body, rate_hz=RATE_HZ), table(displacement=True), smooth=smooth)
        assert np.isfinite(to_columns(out)).all()
        assert np.isfinite(out[-1].stats.sigma).all()


def test_samples_that_are_all_zero_give_zeros():
    station = station_of(np.zeros((600, 6)), displacement=True)
    assert not station.data.any()
    assert np.isfinite(station.blocks[-1].sigma.disp_m).all()
