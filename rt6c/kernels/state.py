"""The correction's coefficients, which follow from the configuration, and its state, which a checkpoint holds."""

import numpy as np

# Columns of the kernel's input, and of its output.
RATE, ACCELERATION, ANGLE, VELOCITY, DISPLACEMENT = 0, 3, 6, 9, 12

_VECTOR = (np.float64, 3)

TUNING = np.dtype(
    [
        ("dt_s", np.float64),
        ("window_samples", np.int64),  # the tracker acts once per window
        ("strapdown", np.bool_),
        ("attitude_error", np.bool_),  # the paper's schemes: whether A is applied,
        ("spin_leakage", np.bool_),  # and whether T is
        ("track", np.bool_),
        ("senses_gravity", np.bool_),  # false for a velocity sensor, which sees no static tilt
        ("displacement", np.bool_),
        ("tilt_time_s", np.float64),
        ("heading_time_s", np.float64),
        ("shaking_m_s2", np.float64),
        ("shaking_ratio", np.float64),
        ("hold_s", np.float64),
        ("max_freeze_s", np.float64),
    ],
    align=True,
)

STATE = np.dtype(
    [
        # Rest values. The tracker refines the bias and the offset.
        ("spin_local_rad_s", *_VECTOR),
        ("bias_body_rad_s", *_VECTOR),
        ("offset_body_m_s2", *_VECTOR),
        # Attitude: the paper's schemes keep angles, strapdown a quaternion and its last three rates.
        ("angle_rad", *_VECTOR),
        ("quaternion", np.float64, 4),
        ("past_body_rad_s", np.float64, 9),
        ("started", np.bool_),
        # Sums over the current window.
        ("window_filled", np.int64),
        ("sum_output", np.float64, 9),
        ("sum_body_m_s2", *_VECTOR),
        ("sum_power_m2_s4", np.float64),
        # The gate.
        ("mean_body_m_s2", *_VECTOR),
        ("noise_m2_s4", np.float64),
        ("peak_m2_s4", np.float64),
        ("calm_s", np.float64),
        ("shaking", np.bool_),
        ("hold_left_s", np.float64),
        ("frozen_s", np.float64),
        # The tracker: its smoothed errors, and the feedback that holds through the next window.
        ("settled_s", np.float64),
        ("residual_local_m_s2", *_VECTOR),
        ("tilt_error_rad", *_VECTOR),
        ("turn_error_rad_s", np.float64),
        ("offset_error_m_s2", *_VECTOR),
        ("pull_local_rad_s", *_VECTOR),
        ("offset_trend_m_s3", *_VECTOR),
        ("offset_slope_m_s3", *_VECTOR),
        # Velocity and displacement.
        ("last_local_m_s2", *_VECTOR),
        ("velocity_m_s", *_VECTOR),
        ("displacement_m", *_VECTOR),
        ("resting_place_m", *_VECTOR),
    ],
    align=True,
)
