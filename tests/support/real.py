"""The real records, each as a Stream and a configuration."""

from pathlib import Path

import numpy as np
import obspy
from obspy.signal.util import util_geo_km
from scipy import signal

import rt6c
from rt6c.analysis import derive_rotation
from rt6c.offline.correction import correct_recording
from rt6c.sources.recording import Recording
from rt6c.station.load import parse_config
from rt6c.station.resolve import resolve_stations
from tests.support.station import table, to_columns, to_stream


def channels(prefix, axes="ENZ"):
    return {"channels": [prefix + axis for axis in axes]}


def tilt_table(folder):
    return obspy.read(folder / "tilt-table" / "XX.*"), {
        "rotation": channels("XX.BS1..HJ", "123"),
        "translation": channels("XX.TC120..HH") | {"units": "m/s"},
        "station": {"inventory": str(folder / "tilt-table" / "station.xml")},
    }


def etna(folder):
    return obspy.read(folder / "etna" / "*.mseed"), {
        "rotation": channels("ZR.RS1..HJ") | {"units": "nrad/s", "sensitivity": 1.0},
        "translation": channels("ZR.RS1..HH") | {"units": "m/s"},
        "station": {"inventory": str(folder / "etna" / "Stations_Etna_2019_seis.xml")},
    }


def step_table(folder):
    """It has no gyro, so it gets the noise of a blueSeis."""
    stream = obspy.read(folder / "step-table" / "XX.TRC2.mseed")
    for seed, (trace, axis) in enumerate(zip(stream.copy(), "ENZ", strict=True)):
        trace.data, trace.stats.channel = np.random.default_rng(seed).normal(0, 2.2e-7, len(trace)), f"HJ{axis}"
        stream += trace
    sensor = {"units": "m/s", "sensitivity": 3.017e8, "period_s": 120, "damping": 0.707}
    axes = {"azimuth": [65, 335, 0], "dip": [0, 0, -90]}
    return stream, {"rotation": channels("XX.TRC2..HJ"), "translation": channels("XX.TRC2..HH", "XYZ") | sensor | axes}


def frame(folder, day):
    unit, axes = {174: "6C01", 271: "6C02"}[day], {"azimuth": [90, 180, 0], "dip": [0, 0, 90]}
    return obspy.read(folder / "frame" / f"XX.{unit}.*"), {
        "rotation": channels(f"XX.{unit}..DJ", "XYZ") | axes,
        "translation": channels(f"XX.{unit}..DN", "XYZ") | axes,
    }


def pinon_flat(folder, name):
    sensor = "PY.PFOIX..HH" if name == "selection_6" else "II.PFO.10.BH"
    stream = obspy.read(folder / "pinon-flat" / f"{name}_6c.mseed")
    return stream, {"rotation": channels("PY.BSPF..HJ"), "translation": channels(sensor)}


def romy(folder, name):
    path, prefix = {
        "alaska": ("ROMY_gulf_of_alaska_teleseism", "BW.ROMY.11.L"),
        "m5.8": ("romy_eventM5.8", "XX.ROMY..B"),
    }[name]
    stream = obspy.read(folder / "romy" / f"{path}.mseed")
    return stream, {"rotation": channels(prefix + "J"), "translation": channels(prefix + "H")}


def corrected(record, smooth=False, **correction):
    """The output columns."""
    stream, sensors = record
    return to_columns(rt6c.correct(stream, table(**sensors, **correction), smooth=smooth))


def blocks(record, smooth=False, **correction):
    stream, sensors = record
    config = parse_config(table(**sensors, **correction), Path())
    recording = Recording.from_stream(config.station, stream)
    return list(correct_recording(resolve_stations(config, recording.headers), recording, config.buffer, smooth=smooth))


def plain(record):
    """The output columns with a gyro that sees nothing."""
    stream, sensors = record[0].copy(), record[1]
    for name in sensors["rotation"]["channels"]:
        for trace in stream.select(id=name):
            trace.data = np.zeros(len(trace))
    return corrected((stream, sensors), drift="off")


def band(samples, band_hz, rate_hz):
    return signal.sosfiltfilt(signal.butter(4, band_hz, "band", fs=rate_hz, output="sos"), samples, axis=0)


def strokkur(folder):
    """A record for each of five seismometers within 20 m. The rotation that they give together is each one's gyro."""
    stream = obspy.read(folder / "arrays" / "strokkur.mseed").sort()
    inventory = obspy.read_inventory(folder / "arrays" / "strokkur.xml")
    places_m = []
    for station in sorted(inventory[0], key=lambda each: each.code):
        here = station[0]
        east_km, north_km = util_geo_km(
            inventory[0][0].longitude, inventory[0][0].latitude, here.longitude, here.latitude
        )
        places_m.append([1e3 * east_km, 1e3 * north_km, here.elevation])
    velocity = band(to_columns(stream.copy().detrend().remove_response(inventory, "VEL")), (2, 20), 400)
    rate_rad_s = derive_rotation(velocity.reshape(-1, 5, 3), places_m)
    gyro = to_stream(rate_rad_s, channels("VI.ADR..HJ")["channels"], 400, stream[0].stats.starttime.ns)
    for code in sorted({trace.stats.station for trace in stream}):
        yield (
            stream.select(station=code) + gyro,
            {
                "rotation": channels("VI.ADR..HJ") | {"sensitivity": 1.0},
                "translation": channels(f"VI.{code}..HH") | {"units": "m/s"},
                "station": {"inventory": str(folder / "arrays" / "strokkur.xml"), "latitude": 64.3},
            },
        )
