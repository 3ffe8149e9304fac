"""The driver tells the workers when the event loop has picks to make."""

import asyncio
from unittest.mock import Mock

from monitor.daemon.station_driver import StationDriver
from monitor.system.priority import loop_is_free
from tests.support.live import until


def busy_driver():
    stations = Mock(has_deferred_work=True, **{"do_deferred.return_value": []})
    driver = StationDriver(stations, Mock(), Mock(), Mock(), "test")
    driver.receive(Mock(), 0.0, 0.0)
    return stations, asyncio.create_task(driver.run())


async def test_workers_wait_only_while_work_is_left():
    stations, running = busy_driver()
    await until(lambda: not loop_is_free.is_set())
    stations.has_deferred_work = False
    await until(loop_is_free.is_set)
    assert not running.done()
    running.cancel()


async def test_a_driver_that_is_stopped_lets_them_go_on():
    _, running = busy_driver()
    await until(lambda: not loop_is_free.is_set())
    running.cancel()
    await asyncio.wait([running])
    assert loop_is_free.is_set()
