"""The demo's printed results."""

import numpy as np

from rt6c.demo.once import JUDGED_AT_S, Outcome
from rt6c.demo.scenario import EARTHQUAKE, SETTLE_S

INTRODUCTION = (
    f"Simulating a near-field earthquake: {1e3 * EARTHQUAKE.peak_angle_rad:g} mrad and "
    f"{EARTHQUAKE.peak_acceleration_m_s2:g} m/s² of shaking that leave a "
    f"{1e3 * np.hypot(*EARTHQUAKE.tilt_rad[:2]):.2g} mrad tilt and a "
    f"{100 * np.linalg.norm(EARTHQUAKE.offset_m):.0f} cm offset. A coda rings on for minutes.\n"
    "The sensors have ordinary flaws that rt6c is not told of: gains 0.5% off, axes 1° and clocks 5 ms apart, "
    "a base 0.3° off level, and a zero that shifts."
)


def summary(outcome: Outcome) -> str:
    both = outcome.uncorrected, outcome.corrected
    errors = {
        "Acceleration at the end (mm/s²)": [1e3 * each.acceleration_m_s2.error_after(JUDGED_AT_S - 5) for each in both],
        f"Displacement {SETTLE_S:g} s after the shaking (m)": [
            each.displacement_m.error_at(JUDGED_AT_S) for each in both
        ],
    }
    sigma_m = np.linalg.norm(outcome.sigma.disp_m if outcome.sigma and outcome.sigma.disp_m else np.nan)
    median_ms, worst_ms = 1e3 * np.median(outcome.latency_s), 1e3 * outcome.latency_s.max()
    return "\n".join(
        [
            f"{'Error against the truth':<40}{'without correction':>20}{'with rt6c':>12}",
            *(f"{name:<40}{before:>20.2g}{after:>12.2g}" for name, (before, after) in errors.items()),
            "",
            f"rt6c states the uncertainty of its displacement as {sigma_m:.2g} m. A step fitted afterwards to the "
            f"accelerometer alone errs by {outcome.step_fit.error_at(JUDGED_AT_S):.2g} m.",
            f"Latency from a record's arrival to the subscriber: median {median_ms:.2f} ms, "
            f"worst {worst_ms:.2f} ms of {len(outcome.latency_s)} blocks.",
        ]
    )
