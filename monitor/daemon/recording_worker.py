"""The recorder's thread. It takes recordings, and gives the messages about their files."""

from collections.abc import Callable, Iterable
from functools import partial

from monitor.archive.database import Archive
from monitor.archive.pre_event import Excerpt
from monitor.archive.recordings import RecordingStore
from monitor.config import Settings
from monitor.daemon.worker import Worker
from monitor.messages import Message, Recording
from monitor.priority import giving_way

_Step = Callable[[], list[Recording]]
# Every station of the largest network can stop at once, twice over.
_MAX_QUEUED = 20_000


class RecordingWorker(Worker[_Step, list[Message]]):
    """Does the work of `store` off the event loop. Without a store it has nothing to do."""

    def __init__(self, store: RecordingStore | None) -> None:
        super().__init__("recording", _MAX_QUEUED)
        self._store = store

    @property
    def size_bytes(self) -> int:
        return self._store.size_bytes if self._store else 0

    @property
    def failures(self) -> int:
        return self._store.failures if self._store else 0

    @property
    def problem(self) -> str | None:
        return self._store.problem if self._store else None

    def configure(self, settings: Settings) -> None:
        if self._store:
            self._store.configure(settings.recorder)
            self.prune()

    def reconcile(self, archive: Archive) -> None:
        if self._store:
            self._put(partial(self._store.reconcile, archive.recordings()))

    def save_parts(self, parts: Iterable[Excerpt]) -> None:
        """On a disk that is too slow they give way to whole recordings."""
        for part in parts:
            if self.depth > _MAX_QUEUED / 2:
                self.dropped += 1
            elif self._store:
                self._put(partial(self._store.save_part, part))

    def write(self, recordings: Iterable[Excerpt]) -> None:
        if self._store:
            for recording in recordings:
                self._put(partial(self._store.write, recording))

    def prune(self) -> None:
        if self._store:
            self._put(self._store.prune)

    def _work(self, steps: list[_Step]) -> list[Message]:
        return [message for step in giving_way(steps) for message in step()]
