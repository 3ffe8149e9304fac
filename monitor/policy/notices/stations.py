"""Notices for `health.notify`: stations that go down or recover, and rules that cannot fire."""

import math
from collections import deque

from monitor.core.codes import abridged
from monitor.formats.text.alert_wording import opening, plain
from monitor.messages import Health, Message
from monitor.policy.alerts.coverage import Shortfalls, in_words
from monitor.policy.notices.digest import Notice, Tone

# In these states a station cannot trigger.
_DOWN = "silent", "never-seen", "flat"
# Changes are collected into one notice until there has been none for `_QUIET_S`, because a round of
# checks takes up to 8 s. They are collected for no longer than `_LONGEST_GATHERING_S`.
_QUIET_S, _LONGEST_GATHERING_S = 10.0, 60.0
# The shortest and longest wait between notices. Each notice in the last hour doubles the wait, so a
# station that keeps going down and recovering causes only a few notices.
_FIRST_SPACING_S, _LONGEST_SPACING_S, _HOUR_S = 10.0, 900.0, 3600.0


class _Spacing:
    """A rate limit on notices. `next_at` is the earliest time at which the next may be sent."""

    def __init__(self) -> None:
        self.next_at = -math.inf
        self._notices_at: deque[float] = deque()

    def note_notice(self, now: float) -> None:
        while self._notices_at and now - self._notices_at[0] > _HOUR_S:
            self._notices_at.popleft()
        self.next_at = now + min(_FIRST_SPACING_S * 2 ** len(self._notices_at), _LONGEST_SPACING_S)
        self._notices_at.append(now)


class StationDigest:
    """Turns changes in station health, and in the rules that cannot fire, into notices.

    A change that is reversed before the next notice is due is not reported.
    """

    def __init__(self, instance: str, is_test: bool) -> None:
        self._instance, self._mark = instance, opening(is_test)
        # Whether each station is down, as last reported to the person; and the latest health of the
        # stations that have changed since that report.
        self._is_down: dict[str, bool] = {}
        self._changed: dict[str, Health] = {}
        self._first_change_at = self._last_change_at = -math.inf
        # The rules that cannot fire, each with the reason; and those last reported to the person.
        self._shortfalls: dict[str, str] = {}
        self._told_rules: set[str] = set()
        self._station_spacing, self._rule_spacing = _Spacing(), _Spacing()

    def holds(self, message_id: str) -> bool:
        """Return False: nothing has to survive a restart, which assesses every station again."""
        return False

    def take(self, message: Message, now: float) -> None:
        if isinstance(message, Shortfalls):
            self._shortfalls = message.reasons
            return
        assert isinstance(message, Health)
        station = message.station
        if is_out := message.removed or message.state == "maintenance":
            self._is_down.pop(station, None)
        if is_out or (message.state in _DOWN) == self._is_down.setdefault(station, False):
            self._changed.pop(station, None)
            return
        self._first_change_at = self._first_change_at if self._changed else now
        self._last_change_at = self._last_change_at if station in self._changed else now
        self._changed[station] = message

    def next_notice(self, now: float, is_ending: bool = False) -> Notice | None:
        if self._shortfalls.keys() != self._told_rules and now >= self._rule_spacing.next_at:
            self._told_rules = set(self._shortfalls)
            self._rule_spacing.note_notice(now)
            return self._notice_of_rules()
        due_at = min(self._last_change_at + _QUIET_S, self._first_change_at + _LONGEST_GATHERING_S)
        if not self._changed or now < max(due_at, self._station_spacing.next_at):
            return None
        changed, self._changed = list(self._changed.values()), {}
        self._is_down |= {health.station: health.state in _DOWN for health in changed}
        self._station_spacing.note_notice(now)
        return self._notice(changed)

    def _notice_of_rules(self) -> Notice:
        title = "Alerts cannot fire" if self._shortfalls else "Alerts can fire again"
        words = "; ".join(in_words(self._shortfalls)) or title
        text = plain(f"{self._mark}{words[0].upper()}{words[1:]} (from {self._instance}).")
        tone: Tone = "failure" if self._shortfalls else "success"
        return Notice(self._mark + title, lambda _: text, tone, "rules")

    def _notice(self, changed: list[Health]) -> Notice:
        down = [health for health in changed if health.state in _DOWN]
        back = [health for health in changed if health.state not in _DOWN]
        parts = [
            self._part(group, word) for group, word in ((down, "down"), (back, "back")) if group
        ]
        title = self._mark + ", ".join(title for title, _ in parts)
        text = plain(f"{self._mark}{'; '.join(text for _, text in parts)} (from {self._instance}).")
        return Notice(title, lambda _: text, "failure" if down else "success", "stations")

    def _part(self, group: list[Health], word: str) -> tuple[str, str]:
        if len(group) == 1:
            title = f"Station {group[0].station} is {word}"
            return title, title + f": {group[0].reason}" * (word == "down")
        count = len(self._is_down)
        title = (
            f"{'All' if len(group) == count else f'{len(group)} of'} {count} stations are {word}"
        )
        return title, f"{title}: {abridged(health.station for health in group)}"
