"""An array of unlike seismometers, turned every way and sampled at different times, under plane waves."""

import numpy as np
import obspy
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from tests.analysis.plane_waves import START_NS

SPEED_M_S, RATE_HZ, LENGTH_S = 3000.0, 50.0, 60
CROSS_M = [(0, 0), (50, 0), (-50, 0), (0, 50), (0, -50)]
# Of WGS 84, at the equator.
_METRES_PER_DEGREE = 111_319.49, 110_574.27


def ground(backazimuth_deg, hz, place_m=(0, 0), late_s=0.0):
    """The spectra of velocity and of rotation rate, for a Love and a Rayleigh wave."""
    omega = 2 * np.pi * np.fft.rfftfreq(round(LENGTH_S * RATE_HZ), 1 / RATE_HZ)[:, None]
    heading = np.radians(backazimuth_deg + 180)
    ahead, up = np.array([np.sin(heading), np.cos(heading), 0]), np.array([0, 0, 1.0])
    pulse = 1e-3 * np.exp(-(((omega / (2 * np.pi * hz) - 1) / 0.12) ** 2))
    pulse = pulse * np.exp(-1j * omega * (30 - late_s + ahead[:2] @ place_m / SPEED_M_S))
    velocity = pulse * (np.cross(up, ahead) * np.exp(-2j * omega) + up + 0.7j * ahead)
    by_e, by_n = (-1j * omega / SPEED_M_S * part * velocity for part in ahead[:2])
    return velocity, np.column_stack([by_n[:, 2], -by_e[:, 2], (by_e[:, 1] - by_n[:, 0]) / 2])


def in_time(spectra):
    return np.fft.irfft(spectra, axis=0)


def array_files(
    folder, places_m=CROSS_M, backazimuth_deg=125, hz=1.5, change=lambda stream: None, edit=lambda stations: None
):
    """The arguments that name its record and its inventory."""
    stream, stations, random = obspy.Stream(), [], np.random.default_rng(0)
    s = 2j * np.pi * np.fft.rfftfreq(round(LENGTH_S * RATE_HZ), 1 / RATE_HZ)
    for number, place_m in enumerate(places_m):
        late_s, turn_deg, gain = 0.0037 * number, 37.0 * number, 1e9 * (1 + number)
        pole = 2 * np.pi / (120, 1, 20)[number % 3] * (-0.707 + 0.707j)
        shape = s**2 / (s - pole) / (s - pole.conjugate())
        longitude, latitude = np.divide(place_m, _METRES_PER_DEGREE)
        velocity, channels = ground(backazimuth_deg, hz, place_m, late_s)[0], []
        for code, azimuth, dip in (
            ("1", turn_deg, 0),
            ("2", turn_deg + (90, -90, 80)[number % 3], 0),
            ("Z", 0, 90 if number == 2 else -90),
        ):
            east, north, down = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), dip / 90
            counts = in_time(velocity @ ([0, 0, -down] if dip else [east, north, 0]) * shape) * gain
            timing = {"starttime": obspy.UTCDateTime(ns=START_NS) + late_s, "sampling_rate": RATE_HZ}
            stream += obspy.Trace(np.rint(counts + random.normal(500, 1, len(counts))).astype(np.int32), timing)
            stream[-1].id = f"XX.A{number}..BH{code}"
            at_5_hz = abs(np.interp(5, s.imag / 2 / np.pi, abs(shape)))
            response = Response.from_paz(
                [0j, 0j],
                [pole, pole.conjugate()],
                gain * at_5_hz,
                5,
                "M/S",
                "COUNTS",
                5,
                normalization_factor=1 / at_5_hz,
            )
            channels.append(Channel(f"BH{code}", "", latitude, longitude, 0, 0, azimuth % 360, dip, response=response))
        stations.append(Station(f"A{number}", latitude, longitude, 0, channels))
    change(stream)
    edit(stations)
    stream.write(folder / "array.mseed")
    Inventory([Network("XX", stations)]).write(folder / "array.xml", "STATIONXML")
    return folder / "array.mseed", "--inventory", folder / "array.xml"
