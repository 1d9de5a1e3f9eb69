import subprocess
from contextlib import ExitStack, closing

import numpy as np
import obspy
import pytest

from rt6c import Block
from rt6c.simulate.replay import ReplayServer
from tests.live.field import Field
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


def pytest_generate_tests(metafunc):
    if "seeds" in metafunc.fixturenames:
        firsts = range(0, metafunc.config.getoption("--schedules"), 25)
        metafunc.parametrize("seeds", [range(at, at + 25) for at in firsts], ids=[f"{at}-{at + 24}" for at in firsts])
    if "soak_seed" in metafunc.fixturenames:
        metafunc.parametrize("soak_seed", range(6) if metafunc.config.getoption("--long") else [0])


@pytest.fixture(scope="session")
def field(tmp_path_factory, long):
    """An hour of records. A low rate makes it cheap, and leaves the times that matter as they are."""
    return Field(tmp_path_factory.mktemp("field"), 200 if long else 10)


@pytest.fixture
def serve(cleanup):
    return lambda server: cleanup.enter_context(server.listen())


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
