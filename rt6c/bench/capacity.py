"""What a number of stations cost, with their records spread evenly in time."""

import time

import msgspec

from rt6c.bench.load import BLOCK_S, BLOCK_SAMPLES, LEAD_IN_BLOCKS, packets, renamed
from rt6c.bench.rig import Program, running

_HELD_BACK_SAMPLES = 16  # rt6c's look-ahead
_OBVIOUS_LEAD_IN_BLOCKS = 1


class Capacity(msgspec.Struct):
    program: str
    stations: int
    speed: float | None
    """Times real time; None for a backlog."""
    cores: float
    cpu_us_per_station_s: float
    """CPU time for each second of one station's data."""
    peak_memory_mb: float
    complete: bool
    """Whether every sample reached the subscriber."""
    behind_s: float | None
    """From when the last record was due until its samples arrived."""


def measure_capacity(program: Program, stations: int, seconds: float, speed: float = 1.0) -> Capacity:
    """For `seconds` of data. At infinite `speed` they come as a backlog, many records to a read."""
    lead_in = LEAD_IN_BLOCKS if program.kind == "rt6c" else _OBVIOUS_LEAD_IN_BLOCKS
    blocks = max(1, round(seconds / BLOCK_S))
    sent, step_s = packets(lead_in + blocks), BLOCK_S / speed / stations
    expected = stations * (len(sent) * BLOCK_SAMPLES - (_HELD_BACK_SAMPLES if program.kind == "rt6c" else 0))
    with running(program, stations, expected) as rig:
        for number in range(stations):
            rig.feed.sendall(renamed(sent[:lead_in], number))
        # Baselines are start-up work; measure from when they are done.
        before_s, cpu_s = -1.0, rig.cpu_s()
        while cpu_s - before_s > 0.1:
            time.sleep(0.5)
            before_s, cpu_s = cpu_s, rig.cpu_s()

        began = due = time.monotonic()
        for block in sent[lead_in:]:
            for number in range(stations):
                due += step_s
                content = renamed(block, number)
                if (wait_s := due - time.monotonic()) > 0:
                    time.sleep(wait_s)
                rig.feed.sendall(content)
        report = rig.next_report(30.0 + seconds)
        cpu_s, wall_s = rig.cpu_s() - cpu_s, time.monotonic() - began
        return Capacity(
            program.kind,
            stations,
            speed if step_s else None,
            cores=cpu_s / wall_s,
            cpu_us_per_station_s=cpu_s * 1e6 / (stations * blocks * BLOCK_S),
            peak_memory_mb=rig.peak_memory_mb(),
            complete=report is not None and report[1] == expected,
            behind_s=None if report is None else report[0] / 1e9 - due,
        )
