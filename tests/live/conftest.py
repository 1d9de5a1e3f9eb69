import subprocess
from contextlib import ExitStack, closing

import numpy as np
import obspy
import pytest

from rt6c import Block
from rt6c.simulate.replay import ReplayServer
from tests.support.live import RATE_HZ, RT6C, ScriptedServer, Service, packets_of, station, station_toml

# Rate, acceleration, angle, velocity and displacement.
CHANNELS = [f"H{instrument}{axis}" for instrument in "JNAHX" for axis in "ENZ"]


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """What `rt6c correct` makes of the test station's clean file, as one block."""
    folder = tmp_path_factory.mktemp("clean")
    (folder / "clean.toml").write_text(station_toml(station()))
    (folder / "clean.mseed").write_bytes(b"".join(packet.record for packet in packets_of(station())))
    subprocess.run([*RT6C, "correct", "clean.toml", "clean.mseed", "-o", "out.mseed"], cwd=folder, check=True)
    stream = obspy.read(folder / "out.mseed")
    data = np.column_stack([stream.select(channel=channel)[0].data for channel in CHANNELS])
    return Block("XX.A", 0, stream[0].stats.starttime.ns, RATE_HZ, tuple(CHANNELS), (), data)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def launch(tmp_path, cleanup):
    """Starts `rt6c run` on a configuration's text."""
    return lambda config, **options: cleanup.enter_context(closing(Service(tmp_path, config, **options)))


@pytest.fixture
def replay(cleanup):
    """Starts a well-behaved server, which holds its packets back until `release`."""
    return lambda packets: cleanup.enter_context(ReplayServer(packets, held=True))


@pytest.fixture
def scripted(cleanup):
    return cleanup.enter_context(closing(ScriptedServer()))
