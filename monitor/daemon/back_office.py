"""Location, alerts and the archive: the work of the daemon's second thread.

An event or an alert is in the archive before it is published, so a restart knows every id that a
consumer may have seen. Picks and amplitudes are written with it or at the next tick, and those from
the broker before they are acknowledged.
"""

import logging
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field

from monitor.archive.database import ARCHIVED, Archive
from monitor.errors import cause
from monitor.messages import Message
from monitor.pipeline import Locating

logger = logging.getLogger(__name__)

_TIDY_EVERY = 2000


@dataclass(slots=True)
class Job:
    """`own` messages are this daemon's, and `heard` ones came through the broker. `receipt` is to
    be called when they are safe.
    """

    now: float
    own: list[Message] = field(default_factory=list)
    heard: list[Message] = field(default_factory=list)
    sent: list[tuple[str, int]] = field(default_factory=list)
    state: dict[str, object] = field(default_factory=dict)
    change: Callable[[], None] | None = None
    received: float | None = None
    receipt: Callable[[], object] | None = None


@dataclass
class Outcome:
    messages: list[Message]
    received: float | None
    receipts: list[Callable[[], object]] = field(default_factory=list)


class BackOffice:
    def __init__(self, locating: Locating | None, archive: Archive) -> None:
        self.locating, self.archive = locating, archive
        self.failures = self._rounds = 0
        self.problem: str | None = None
        self._unwritten: list[tuple[Message, bool]] = []

    def work(self, jobs: list[Job]) -> Outcome:
        rows = self._unwritten
        news: list[Message] = []
        waiting: list[Message] = []
        for job, following in zip(jobs, [*jobs[1:], None], strict=True):
            if job.change:
                job.change()
            rows += [(m, True) for m in job.own if isinstance(m, ARCHIVED)]
            rows += [(m, False) for m in job.heard if isinstance(m, ARCHIVED)]
            waiting += job.own + job.heard
            # Jobs that have piled up are taken a second of data at a time.
            if (
                self.locating
                and job.now
                and (following is None or following.now // 1 != job.now // 1)
            ):
                found = self.locating.receive(waiting, job.now)
                rows += [(message, True) for message in found]
                news += found
                waiting = []
        sent = [key for job in jobs for key in job.sent]
        state = {name: value for job in jobs for name, value in job.state.items()}
        if (rows or sent or state) and (news or not all(job.own for job in jobs)):
            self._unwritten = []
            self._write(rows, sent, state)
        received = next((job.received for job in jobs if job.received), None)
        return Outcome(news, received, [job.receipt for job in jobs if job.receipt])

    def _write(
        self,
        rows: list[tuple[Message, bool]],
        sent: list[tuple[str, int]],
        state: dict[str, object],
    ) -> None:
        """A full disk loses the archive's copy, and stops nothing else."""
        try:
            self.archive.write(rows, sent, state)
            self._rounds += 1
            if self._rounds % _TIDY_EVERY == 0:
                self.archive.forget_old()
            self.problem = None
        except sqlite3.Error as error:
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("the archive cannot be written: %s", problem)
            self.problem = problem
