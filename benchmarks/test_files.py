"""`rt6c correct` as a whole process, against ObsPy only reading the input and writing as much output."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from rt6c.simulate.records import pack_records
from tests.support.station import CHANNELS, START_NS, measure, table, write_config

pytestmark = pytest.mark.timeout(1800)
GAINS = np.repeat([1e9, 1e7], 3)
OBSPY_COPY = """
import sys, obspy
stream = obspy.Stream([trace for path in sys.argv[2:] for trace in obspy.read(path)])
stream += stream[:3].copy()
for trace in stream:
    trace.data = trace.data.astype("float64")
stream.write(sys.argv[1], format="MSEED", encoding="FLOAT64", reclen=4096)
"""


def write_input(folder, hours):
    """Steim-2 in 512-byte records, a file per channel and day, the sensors 1.7 ms apart."""
    counts, paths = measure(seconds=3600) * GAINS, set()
    counts[:, 3:] -= counts[-1, 3:] * (np.arange(len(counts)) > 6000)[:, None]  # so that hours join
    for hour in range(hours):
        for i, channel in enumerate(CHANNELS):
            start_ns, path = START_NS + hour * 3600 * 10**9 + 1_700_000 * (i > 2), folder / f"{channel}.{hour // 24}"
            with path.open("ab") as file:
                file.writelines(pack_records(channel, start_ns, 200, counts[:, i], encoding="steim2"))
            paths.add(path)
    return sorted(paths)


def process(arguments, output):
    """Seconds, peak MB and bytes written. A small parent starts it, since a child inherits its parent's peak."""
    report = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
    os.sync()
    began = time.perf_counter()
    out = subprocess.run([sys.executable, "-Sc", report, sys.executable, *arguments], check=True, capture_output=True)
    seconds, size = time.perf_counter() - began, output.stat().st_size
    output.unlink()
    return seconds, int(out.stdout.split()[-1]) / 1024, size


def correct(folder, paths):
    config = write_config(folder / "c.toml", table(rotation={"sensitivity": 1e9}, translation={"sensitivity": 1e7}))
    return process(["-m", "rt6c", "correct", config, *paths, "-o", folder / "out"], folder / "out")


def test_twelve_hours(once, figure, tmp_path):
    paths = write_input(tmp_path, 12)

    def in_turn():
        copy = ["-c", OBSPY_COPY, tmp_path / "out", *paths]
        return np.median([[correct(tmp_path, paths), process(copy, tmp_path / "out")] for _ in range(5)], axis=0)

    ours, theirs = once(in_turn)
    assert ours[2] == pytest.approx(theirs[2], rel=0.02)
    figure("12 h: rt6c correct, s", ours[0])
    figure("12 h: ObsPy reading and writing, s", theirs[0])
    figure("12 h: rt6c correct over ObsPy reading and writing", ours[0] / theirs[0], at_most=2)


def test_memory(once, figure, tmp_path):
    """Needs 14 GB of disk."""
    paths = write_input(tmp_path, 240)
    first_day = [path for path in paths if path.suffix == ".0"]
    one, ten = once(lambda: (correct(tmp_path, first_day), correct(tmp_path, paths)))
    for path in paths:
        path.unlink()
    assert ten[2] == pytest.approx(10 * one[2], rel=0.01)
    figure("rt6c correct, one day: peak MB", one[1], at_most=500)
    figure("rt6c correct, ten days: peak MB", ten[1], at_most=500)
