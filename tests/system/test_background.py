"""Work that runs side by side ends together, and loses no cancellation."""

import asyncio

import pytest

from monitor.system.background import until_one_fails


async def fail_on(event):
    await event.wait()
    raise ConnectionError


async def test_the_first_failure_is_raised_and_ends_the_others():
    lost, endless = asyncio.Event(), asyncio.Future()
    lost.set()

    async def wait():
        await endless

    with pytest.raises(ConnectionError):
        await until_one_fails(wait(), asyncio.sleep(0), fail_on(lost))
    assert endless.cancelled()


@pytest.mark.parametrize("turns", range(3))
async def test_a_cancellation_outweighs_a_failure_in_the_same_moment(turns):
    """Otherwise a link that breaks just as the daemon stops would connect again for ever."""
    lost = asyncio.Event()
    both = asyncio.create_task(until_one_fails(fail_on(lost), asyncio.Event().wait()))
    for _ in range(3):
        await asyncio.sleep(0)
    lost.set()
    for _ in range(turns):
        await asyncio.sleep(0)
    assert both.cancel()
    await asyncio.wait([both])
    assert both.cancelled()


async def test_a_cause_is_raised_and_not_the_failure_that_follows_from_it():
    lost = asyncio.Event()

    async def refuse():
        lost.set()
        raise PermissionError

    with pytest.raises(PermissionError):
        await until_one_fails(fail_on(lost), refuse())
