import pytest
from hypothesis import settings

from monitor.config import Settings
from monitor.daemon.startup.first_start import compiling_elsewhere
from monitor.daemon.startup.warm_up import warm_up
from monitor.outputs.broker import free_port
from tests.support.browser import browse as browse
from tests.support.programs import require
from tests.support.reviews import folder_in
from tests.support.scenes import START, TWO_EVENTS, replay, write_scenario
from tools.harness.datasets import DATA
from tools.harness.mosquitto import MOSQUITTO, start_mosquitto, subscribed
from tools.harness.processes import onsetd

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels once, before the workers would each do it."""
    if not hasattr(config, "workerinput"):
        with compiling_elsewhere():
            warm_up(Settings())


@pytest.fixture(scope="session")
def data():
    require(DATA.is_dir(), f"the real data is not in {DATA}; set ONSETD_DATA")
    return DATA


@pytest.fixture
def broker_port():
    """A free port for a Mosquitto that the test starts itself."""
    require(MOSQUITTO, "Mosquitto is not installed")
    return free_port()


@pytest.fixture
def mosquitto(broker_port, tmp_path):
    with start_mosquitto(tmp_path, broker_port):
        yield broker_port


@pytest.fixture
def subscriber(mosquitto):
    with subscribed(mosquitto) as client:
        yield client


@pytest.fixture(scope="session")
def archived(tmp_path_factory):
    """A data folder with two events, and the messages of the replay that filled it. Read only."""
    folder = tmp_path_factory.mktemp("archive")
    return folder, replay(TWO_EVENTS, data_dir=folder, alert=[{"name": "any"}])


@pytest.fixture(scope="session")
def data_set(tmp_path_factory):
    """A scenario written out in the layout of a data set."""
    folder = tmp_path_factory.mktemp("set")
    spikes = [{"kind": "thump", "station": "XX.S0", "at_s": 5, "size": 30}]
    outputs = (
        "--write-truth",
        folder,
        "--write-waveforms",
        folder / "waveforms",
        "--write-inventory",
        folder / "stations.xml",
    )
    done = onsetd(
        "simulate",
        write_scenario(folder / "s.toml", disturbance=spikes),
        "--start",
        START,
        *outputs,
    )
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def reviewable(tmp_path, tmp_path_factory):
    """A copy of the data folder of `tests.support.reviews`."""
    return folder_in(tmp_path, tmp_path_factory)
