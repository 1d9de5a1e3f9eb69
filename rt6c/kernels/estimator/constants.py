"""Every constant of the estimator, with its unit in its name or comment, and its origin.

*Fitted* ones were chosen on the records of docs/accuracy.md, and rounded. *Judged* ones are round numbers that the
tests' records and simulations bear out. *Physical* ones follow from instruments or the Earth. docs/development.md
says how to check that a test needs each of them.
"""

import numpy as np

WINDOW_S = 1.0
"""The filters step once a window. The fitted constants assume this length."""

# What real sensors get wrong, each as one standard deviation.
MISMATCH = 0.015
"""Of gain and alignment, as a share. Physical: sensors are set up to within about 1°."""
GYRO_UNEVENNESS = 0.004
"""The share of each window's turn that a gyro gets wrong at random. Fitted, on the tilt table."""
WANDER_S = 200.0
"""Beyond this time a bias or a zero wanders more than its white noise averages down. Judged."""
TREND_LASTS_S = 1000.0
"""A sensor that settles or warms changes its trend by as much again in this time. Fitted, on the step table."""
NOISY_SENSOR_M_S = 0.5
"""Shaking shifts a zero by a further share per √s: the sensor's noise in m/s/√s over this. Fitted, on the frame."""
LEAST_DENSITY = 1e-26
"""In m²/s³ or rad²/s. It keeps a simulation without noise from dividing by zero."""

# The displacement filter's sixteen accelerometers, from good to bad: each pair of five zero shifts and three velocity
# steps, and one that is broken. Fitted, on the strong-motion records.
_ZERO_RANK, _STEP_RANK = np.array([*np.ndindex(5, 3), (5, 3)]).T
ZERO_SHIFT_PER_ROOT_S = 1e-5 * 5.0**_ZERO_RANK
"""The shift of the zero over the RMS shaking."""
VELOCITY_STEP_ROOT_S = 4e-4 * 10.0**_STEP_RANK
"""The step of the velocity over the RMS shaking."""
_ODDS = 0.4 ** np.maximum(_ZERO_RANK - 1, 0) * 0.05**_STEP_RANK
PRIOR = _ODDS / _ODDS.sum()
SENSORS = len(PRIOR)
ORDINARY = 4
"""The one that the drift filter assumes: the second best in both."""
SWITCH_PER_S = 1e-5
"""How often a sensor turns into another. Fitted."""

# The ground, as the displacement filter sees it. Fitted, on the strong-motion records.
POWER_MEMORY_S = 2.0
"""Of the running mean of shaking."""
PEAK_RANGE = 1000.0
"""Offsets and sensors' flaws come near the peak of the power. A coda this many times weaker takes the peak down with
it, so that another shock has a peak of its own."""
MOTION_MEMORY_S = 6.0
"""Of the running means of the ground's velocity and of its waves."""
OFFSET_TIME_S = 200.0
"""At the strongest shaking the offset gains this many times the squared velocity each second, in variance."""
LATE_OFFSET_SHARE = 3e-4
"""The share of that which holds for as long as the ground shakes at all."""
DOUBTED_VELOCITY = 0.03
"""The share of the velocity's own variance that does not count as motion. Fitted, on the tilt table."""
NOISE_MARGIN = 8.0
"""Motion begins at this many times the variance of the site's noise. Fitted, on Etna."""
WAVE_MEMORY_S = 25.0
"""Waves are what is left of the position after a cubic with this fading memory."""
CALM_WEIGHT, MOVING_WEIGHT = 20.0, 1500.0
"""The most that R can be, over the position's squared third difference and over its excess above the noise."""
OFFSET_FADES_S = 86_400.0
"""Judged: the errors of many events must not pile up."""
SURPRISE_SIGMAS = 3.0
"""An innovation beyond this, for every sensor, is something that the model left out. Physical: the usual gate."""

# The drift filter. All are judged.
SLOW_LAG = 4
"""Windows over which a change of the mean acceleration tells slow waves, and noise, from a lasting error."""
SLOW_WEIGHT = 30.0
"""R over the variance of such a change: a slow wave errs the same way for many windows."""
JUMP_SIGMAS = 5.0
"""A velocity beyond this means that a bias or a zero has jumped."""
EASING_SHARE = 0.3
"""The time constant of the feedback's two lags, over `tilt_time_s`."""
FASTEST_WINDOWS = 3.0
"""Their time constant for an error that is plain."""
FORESIGHT_S = 60.0
"""A trend counts as the error that it makes in this time."""

# Noise levels. All are judged.
NOISE_MEMORY_WINDOWS = 1800.0
UNSURE_WINDOWS = 30.0
"""A noise level that rests on no more windows than this may well be half of the truth."""
SIGNAL_RATIO = 25.0
"""A variance this many times the noise is signal, and one this many times below it shows that the noise was."""
LOUDEST_MEMORY_S = 15.0
"""Noise is no louder than the loudest window of about this time."""

# The tilt gate. All are judged, on the weak-motion records and the tilt table.
TILT_MEMORY_S = 5.0
TILT_HOLD_S = 10.0
CLEAR_SIGMAS = 6.0
"""How far a tilt must stand above the gyro's noise."""
SUDDEN_SIGMAS = 150.0
"""The same for a swing within one window, which must be worth the long-period noise that it lets in."""
SEEN_RATIO = 3.0
"""A real tilt shows in the accelerometer. One this many times what it shows is the gyro's own."""

# Upsets.
WILD_RATIO = 20.0
"""Physical: behind a digitiser's filter, no motion leaps to this many times its recent peak within one sample."""
WILD_TURN_RAD, WILD_M_S2 = 1e-4, 2.0
"""Judged: less than this does little harm, and may be a sharp onset."""
MOST_HELD_SAMPLES = 4
"""Judged: a leap of the rate that lasts longer is real."""
IMPOSSIBLE_RAD_S = 50.0
"""Physical: beyond the range of any gyro."""
SMOOTH_S = 0.1
"""Judged: across a shorter loss, the samples that stand in are nearly right."""
SETTLED_AFTER_S = 20.0, 240.0
"""Judged: the least quiet time after an upset, and the most that a noisy sensor takes to be as good as before."""
