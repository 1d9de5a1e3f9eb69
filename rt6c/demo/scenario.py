"""The demo's station and earthquake."""

from rt6c.simulate.flaws import Flaws
from rt6c.simulate.motion import Coda, Earthquake, Motion, Together
from rt6c.simulate.sensors import BLUESEIS_NOISE_RAD_S_RTHZ, Sensor, SimulatedStation

EARTHQUAKE = Earthquake(onset_s=20.0, duration_s=30.0)
CODA = Coda(EARTHQUAKE.onset_s, size_m=0.005, decay_s=40.0)
MOTION = Together((EARTHQUAKE, CODA))
BASELINE_S = 10.0
SETTLE_S = 40.0
"""How long after the strong shaking the displacement is judged. The coda still rings then."""


def demo_station(motion: Motion, start_ns: int, earthquake: Earthquake = EARTHQUAKE) -> SimulatedStation:
    """A blueSeis-3A beside a 24-bit, 2 g accelerometer whose digitiser samples 1.7 ms later. Both are flawed."""
    gyro = Sensor(
        ("XX.DEMO..HJE", "XX.DEMO..HJN", "XX.DEMO..HJZ"),
        sensitivity=1e9,
        noise_per_rthz=BLUESEIS_NOISE_RAD_S_RTHZ,
        encoding="float32",
    )
    accelerometer = Sensor(
        ("XX.DEMO..HNE", "XX.DEMO..HNN", "XX.DEMO..HNZ"),
        delay_s=0.0017,
        sensitivity=4.27e5,
        noise_per_rthz=3e-7,
        encoding="int32",
    )
    strongest_s = earthquake.onset_s + 0.15 * earthquake.duration_s, earthquake.onset_s + 0.45 * earthquake.duration_s
    return SimulatedStation("XX.DEMO", motion, gyro, accelerometer, start_ns, flaws=Flaws.ordinary(0, strongest_s))


def demo_config(station: SimulatedStation, seedlink: str, publish: str) -> str:
    return (
        f'[seedlink]\naddress = "{seedlink}"\n'
        f'[publish]\nbind = "{publish}"\nheartbeat_s = 0.25\n'
        f"{station.toml()}"
        f"[station.correction]\nbaseline_s = {BASELINE_S}\ndisplacement = true\n"
    )
