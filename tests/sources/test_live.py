import asyncio

from monitor.config import Settings
from monitor.sources.live import LiveSources
from tests.support.live import serving, until
from tests.support.packets import seconds
from tests.support.scenes import START


async def test_a_second_restart_soon_after_the_first_goes_back_just_as_far():
    async with serving(seconds(0, 60)) as server:
        address, packets, flowing = f"127.0.0.1:{server.port}", [], asyncio.Event()
        saved = {f"{address} *.*.*.*": {"XX.AA": [1, START]}}
        flowing.set()
        settings = Settings(seedlink={"address": address})
        sources = LiveSources(settings, lambda new, _: packets.extend(new), saved, flowing)
        task = asyncio.create_task(*sources.runs())
        await until(lambda: len(packets) == 299)
        task.cancel()
    assert [sources.positions_to_save(START + s) == saved for s in (60, 79, 81)] == [1, 1, 0]
