"""Naming and finding of day files in the SeisComP Data Structure (SDS)."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from monitor.core.codes import STREAM, matches
from monitor.core.spans import DAY_S
from monitor.core.times import to_datetime

# Indexes and summaries have their own folder, so that the SDS tree holds only miniSEED and any
# program can read all of it.
CONTINUOUS, SUMMARIES = "continuous", "summaries"

_NAME = re.compile(rf"({STREAM})\.D\.([12]\d{{3}})\.(\d{{3}})")
_FIRST_DAY = date(1970, 1, 1).toordinal()


def day_of(time: float) -> int:
    """Return the day that contains `time`, as a number of days since 1970."""
    return int(time // DAY_S)


class DayFile(NamedTuple):
    """The file that holds one stream's records that begin on one day."""

    data_dir: Path
    stream: str
    day: int

    @property
    def start(self) -> float:
        return float(self.day * DAY_S)

    @property
    def path(self) -> Path:
        return self.data_dir / f"{CONTINUOUS}/{self._name}"

    @property
    def index_path(self) -> Path:
        return self.data_dir / f"{SUMMARIES}/{self._name}.index"

    @property
    def summary_path(self) -> Path:
        return self.data_dir / f"{SUMMARIES}/{self._name}.summary"

    @property
    def _name(self) -> str:
        network, station, _, channel = self.stream.split(".")
        moment = to_datetime(self.start)
        return f"{moment:%Y}/{network}/{station}/{channel}.D/{self.stream}.D.{moment:%Y.%j}"


class Selection(NamedTuple):
    """Wildcard patterns for each part of a stream's code, of which at least one must match."""

    networks: Sequence[str] = ("*",)
    stations: Sequence[str] = ("*",)
    locations: Sequence[str] = ("*",)
    channels: Sequence[str] = ("*",)

    @classmethod
    def of(cls, code: str) -> "Selection":
        """Return the selection of one stream (NET.STA.LOC.CHA) or of a whole station (NET.STA)."""
        return cls(*((part,) for part in code.split(".")))

    def includes(self, stream: str) -> bool:
        return all(map(_fits, stream.split("."), self))


def _fits(part: str, patterns: Sequence[str]) -> bool:
    return any(matches(part, pattern) for pattern in patterns)


def find_day_files(
    data_dir: Path, selection: Selection, start: float = -math.inf, end: float = math.inf
) -> list[DayFile]:
    """Return the selected day files for the days from `start` to `end`, by stream and day.

    Files whose names do not follow the SDS convention are ignored.
    """
    found = []
    for name in _file_names(data_dir / CONTINUOUS, selection):
        if parts := _NAME.fullmatch(name):
            day = date(int(parts[2]), 1, 1).toordinal() - _FIRST_DAY + int(parts[3]) - 1
            if start < (day + 1) * DAY_S and day * DAY_S <= end and selection.includes(parts[1]):
                found.append(DayFile(data_dir, parts[1], day))
    return sorted(set(found))


def _file_names(root: Path, selection: Selection) -> Iterator[str]:
    for year in _entries(root):
        # A station that has no network code has its folder directly in the year's folder.
        for network in ("", *_entries(root / year)):
            if not _fits(network, selection.networks):
                continue
            for station in _entries(folder := root / year / network):
                if _fits(station, selection.stations):
                    for channel in _entries(folder / station):
                        if channel.endswith(".D") and _fits(channel[:-2], selection.channels):
                            yield from _entries(folder / station / channel)


def _entries(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208, since making Paths would take most of the time.
    except OSError:
        return []
