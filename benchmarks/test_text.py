"""Reading a log of columns of text."""

import time

import numpy as np
import pytest

from rt6c.sources.files import read_stream


@pytest.mark.parametrize("spelling", ["ISO 8601", "Unix time"])
def test_ten_times_the_rows(once, figure, tmp_path, spelling):
    def seconds(count):
        times = np.datetime64("2024-01-01", "ms") + 10 * np.arange(count)
        stamps = times.astype(str) if spelling == "ISO 8601" else times.astype(int) / 1e3
        rows = (f"{stamp},0.001234,-0.01234,1.2e-5,0.5123,0.25123,9.81\n" for stamp in stamps)
        (tmp_path / "imu.csv").write_text("time,gx,gy,gz,ax,ay,az\n" + "".join(rows))
        began = time.process_time()
        assert len(read_stream([tmp_path / "imu.csv"])[5]) == count
        return time.process_time() - began

    _, few, many = once(lambda: [seconds(count) for count in (100, 40_000, 400_000)])
    figure(f"text with {spelling}: rows a second", 400_000 / many)
    figure(f"text with {spelling}: time for ten times the rows, as a ratio", many / few, at_most=12)
