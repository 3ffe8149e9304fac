"""How long a worker offers to wait for the event loop. The clocks are made up."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from monitor.system import priority


def waits_s(monkeypatch, *batches):
    """Each batch has the processor's and the clock's seconds that each of its items takes."""
    now, waits = SimpleNamespace(cpu_s=0.0, clock_s=0.0), []
    clocks = {"thread_time": lambda: now.cpu_s, "perf_counter": lambda: now.clock_s}
    monkeypatch.setattr(priority, "time", SimpleNamespace(sleep=lambda _: None, **clocks))
    monkeypatch.setattr(priority, "loop_is_free", SimpleNamespace(wait=waits.append))

    def work():
        for batch in batches:
            for cpu_s, clock_s in priority.giving_way(batch):
                now.cpu_s, now.clock_s = now.cpu_s + cpu_s, now.clock_s + clock_s

    with ThreadPoolExecutor(1) as thread:
        thread.submit(work).result()
    return waits


def test_a_worker_waits_until_it_is_down_to_a_tenth(monkeypatch):
    assert waits_s(monkeypatch, [(0.002, 0.002), (0.01, 0.03), (0, 0)]) == pytest.approx(
        [0.018, 0.07]
    )


def test_short_items_share_a_turn(monkeypatch):
    assert waits_s(monkeypatch, [(0.0002, 0.0002)] * 7) == pytest.approx([0.0054] * 2)


def test_work_after_the_last_item_is_paid_for_in_the_next_batch(monkeypatch):
    assert waits_s(monkeypatch, [(0.1, 0.1)], [(0, 0)]) == pytest.approx([0.9])


def test_a_worker_that_has_been_idle_does_not_wait(monkeypatch):
    (wait_s,) = waits_s(monkeypatch, [(0.001, 5.0)], [(0, 0)])
    assert wait_s < 0
