import os
import shutil

import pytest
from hypothesis import settings

from benchmarks.common import DATA, MOSQUITTO, start_mosquitto, subscribed
from monitor.config import Settings
from monitor.daemon.warm_up import warm_up
from monitor.outputs.broker import free_port

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels once, before the workers would each do it."""
    if not hasattr(config, "workerinput"):
        warm_up(Settings())


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("ONSETD_TESTS_REQUIRE_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    require(DATA.is_dir(), f"the real data is not in {DATA}; set ONSETD_DATA")
    return DATA


def program(name):
    path = shutil.which(name)
    require(path, f"{name} is not installed")
    return path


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
