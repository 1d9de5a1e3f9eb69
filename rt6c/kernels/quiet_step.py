"""The largest step between two samples that a channel's noise makes at its quietest.

A coarse digitiser repeats itself by chance, after a step of about that size. Unlike the digitiser's own step, it can
still be read from samples that were since rounded or turned to other axes.
"""

import numpy as np

from rt6c.core.conventions import Floats
from rt6c.kernels.compile import Struct, inlined

QUIET_STEP = [
    ("quiet_step", np.float64),  # 0 until a first group is whole
    ("group_step", np.float64),
    ("group_turns", np.int64),
    ("last_step", np.float64),  # that was not 0
]

# Only steps that change direction count, so that neither a constant nor a ramp passes for quiet noise.
_TURNS = 32  # in a group


@inlined
def learn_quiet_step(ring: Struct, value: Floats, first: int, stop: int) -> None:
    largest, turns, last = ring.group_step, ring.group_turns, ring.last_step
    for k in range(max(first, 1), stop):
        step = value[k] - value[k - 1]
        turned = step * last < 0
        largest, turns, last = max(largest, turned * abs(step)), turns + turned, step if step else last
        if turns == _TURNS:
            ring.quiet_step = min(ring.quiet_step, largest) if ring.quiet_step else largest
            largest, turns = 0.0, 0
    ring.group_step, ring.group_turns, ring.last_step = largest, turns, last


@inlined
def quiet_step(ring: Struct) -> float:
    step: float = ring.quiet_step if ring.quiet_step else ring.group_step
    return step
