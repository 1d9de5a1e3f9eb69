"""The demo's station and earthquake as the files that a real station would have."""

from importlib.metadata import version
from io import BytesIO
from pathlib import Path

from obspy import UTCDateTime
from obspy.core import inventory as fdsn

from rt6c.core.errors import Rt6cError
from rt6c.demo.scenario import MOTION, demo_station
from rt6c.simulate.sensors import Sensor, SimulatedStation
from rt6c.system.atomic import replacing

RECORDS, METADATA, CONFIG = "event.mseed", "station.xml", "rt6c.toml"
_START_NS = UTCDateTime("2025-01-01").ns
_LENGTH_S = 120.0
_CONFIG = f"""\
# Where the records come from when rt6c runs live.
[seedlink]
address = "127.0.0.1:18000"

# Where subscribers connect.
[publish]
bind = "tcp://127.0.0.1:5556"

# The live page, the health check and the metrics.
[monitor]
bind = "127.0.0.1:8556"

[[station]]
id = "XX.DEMO"
inventory = "{METADATA}"
rotation.channels = ["XX.DEMO..HJE", "XX.DEMO..HJN", "XX.DEMO..HJZ"]
translation.channels = ["XX.DEMO..HNE", "XX.DEMO..HNN", "XX.DEMO..HNZ"]

[station.correction]
displacement = true

# Look for earthquakes in the corrected motion.
[station.events]
"""


def save_files(folder: Path) -> list[Path]:
    """Files that are there already must be the same as these, since they may be the user's own."""
    station = demo_station(MOTION, _START_NS)
    contents = {
        folder / RECORDS: b"".join(station.records(0, _LENGTH_S)),
        folder / METADATA: _stationxml(station),
        folder / CONFIG: _CONFIG.encode(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if path.exists() and (path.stat().st_size != len(content) or path.read_bytes() != content):
                raise Rt6cError(f"{path} exists and would be replaced: give --save another folder")
    except OSError as error:
        raise Rt6cError(f"cannot save in {folder} ({error.strerror}): give --save another folder") from error
    for path, content in contents.items():
        with replacing(path) as file:
            file.write(content)
    return list(contents)


def _stationxml(station: SimulatedStation) -> bytes:
    place, start = (station.latitude_deg, 11.0, 500.0), UTCDateTime(ns=station.start_ns)

    def channels(sensor: Sensor, units: str, description: str) -> list[fdsn.Channel]:
        gain = sensor.sensitivity, 1.0, units, "count"
        stage = fdsn.PolesZerosResponseStage(1, *gain, "LAPLACE (RADIANS/SECOND)", 1.0, [], [])
        response = fdsn.Response(instrument_sensitivity=fdsn.InstrumentSensitivity(*gain), response_stages=[stage])
        shared = {"sample_rate": sensor.rate_hz, "start_date": start, "sensor": fdsn.Equipment(description=description)}
        return [
            fdsn.Channel(name.split(".")[3], "", *place, 0.0, azimuth, dip, response=response, **shared)
            for name, azimuth, dip in zip(sensor.channels, sensor.azimuth_deg, sensor.dip_deg, strict=True)
        ]

    network, code = station.id.split(".")
    six = channels(station.gyro, "rad/s", "Simulated gyro")
    six += channels(station.accelerometer, "m/s**2", "Simulated accelerometer")
    listed = fdsn.Network(network, [fdsn.Station(code, *place, six, site=fdsn.Site("Simulated"), start_date=start)])
    document = fdsn.Inventory([listed], "rt6c demo", created=start, module=f"rt6c {version('rt6c')}", module_uri=None)
    document.write(content := BytesIO(), format="STATIONXML")
    return content.getvalue()
