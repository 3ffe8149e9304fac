"""The progress message, which says up to what time each station has reported all its onsets.

The network stage needs this to tell a station that recorded no onset from one whose data is late.
"""

from collections.abc import Iterable, Mapping
from itertools import compress

import numpy as np

from monitor.messages import EARLIEST_TIME, LATEST_TIME, Progress
from monitor.station.ingest.feeds import Feeds
from monitor.station.processors import Processors
from monitor.station.sensor import Sensor
from monitor.station.trigger.detector import TRIGGER_DELAY_S


class ProgressReader:
    """Builds progress messages.

    It uses arrays, as thousands of stations are read twice a second.
    """

    def __init__(
        self, stations: Mapping[str, Mapping[str, Sensor]], processors: Processors, feeds: Feeds
    ) -> None:
        self._stations, self._processors, self._feeds = stations, processors, feeds
        self._revision, self._listed_at = 0, -1
        self._list()

    def silent_sensors(self, now: float) -> list[Sensor]:
        self._list()
        silent = np.flatnonzero(self._feeds.are_silent(self._rings, now))
        return [self._sensors[place] for place in silent.tolist()]

    def read(self, now: float, busy: Iterable[Sensor]) -> Progress:
        """Return a progress message.

        Only the `busy` sensors may have onsets still being processed.
        """
        self._list()
        rings, processors, extents = self._rings, self._processors, self._processors.store.extents
        watched_s = processors.scanner.watched_s(rings)
        ends = extents["origin"][rings] + extents["count"][rings] / extents["rate"][rings]
        starts, ends = ends - watched_s, ends - TRIGGER_DELAY_S
        for sensor in busy:
            if sensor.watch:
                ends[self._places[sensor]] = sensor.watch.reported_until
        is_working = (watched_s > 0) & ~self._feeds.are_silent(rings, now)
        # The message is not validated here, so leave out any station whose clock is so far off that
        # its times would make the whole message invalid.
        is_working &= (starts >= EARLIEST_TIME) & (ends <= LATEST_TIME)
        spans = zip(starts.tolist(), np.maximum(ends, starts).tolist(), strict=True)
        peaks = processors.shaking.recent_accelerations_m_s2(rings) * is_working
        largest = np.maximum.reduceat(peaks, self._firsts).tolist() if len(rings) else []
        self._revision += 1
        return Progress.model_construct(
            id="progress",
            revision=self._revision,
            spans_s=dict(compress(zip(self._names, spans, strict=True), is_working.tolist())),
            accelerations_m_s2=dict(compress(zip(self._distinct, largest, strict=True), largest)),
        )

    def _list(self) -> None:
        if self._listed_at == self._processors.watch_changes:
            return
        self._listed_at = self._processors.watch_changes
        watched = [
            (name, sensor, sensor.watch.ring.number)
            for name, sensors in self._stations.items()
            for sensor in sensors.values()
            if sensor.watch
        ]
        self._names = [name for name, _, _ in watched]
        self._sensors = [sensor for _, sensor, _ in watched]
        self._rings = np.array([ring for _, _, ring in watched], np.int64)
        self._places = {sensor: place for place, sensor in enumerate(self._sensors)}
        firsts: dict[str, int] = {}
        for place, name in enumerate(self._names):
            firsts.setdefault(name, place)
        self._distinct, self._firsts = list(firsts), np.array(list(firsts.values()), np.int64)
