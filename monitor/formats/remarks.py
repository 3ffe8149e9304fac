"""Warnings about what a file reader skipped or assumed, each with its file, position and cause."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from monitor.errors import OnsetdError, cause

logger = logging.getLogger(__name__)

# The most remarks of each list that are logged: enough to show each kind of fault in a file,
# without flooding the log.
_MOST_SHOWN = 20
_LONGEST_CAUSE = 200


@dataclass
class Remarks:
    """A reader's warnings. `skipped` names the entries left out, and `notes` holds the others."""

    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def skip(self, place: object, problem: object) -> None:
        self.skipped.append(f"{place}: {str(problem)[:_LONGEST_CAUSE]}")

    def note(self, place: object, text: object) -> None:
        self.notes.append(f"{place}: {text}")

    def extend(self, other: "Remarks") -> None:
        self.skipped += other.skipped
        self.notes += other.notes

    @contextmanager
    def skipping(self, place: object) -> Iterator[None]:
        """Catch an error caused by a bad value, and record the entry at `place` as skipped.

        An OnsetdError is recorded as it is, because its message already names the place.
        """
        try:
            yield
        except OnsetdError as error:
            self.skipped.append(str(error))
        except (ValueError, ArithmeticError) as error:
            self.skip(place, cause(error))

    @contextmanager
    def noting_warnings(self, place: object) -> Iterator[None]:
        """Record each UserWarning as a note. ObsPy issues one when it leaves out a value."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        texts = (str(w.message) for w in caught or () if w.category is UserWarning)
        for text in dict.fromkeys(texts):
            self.note(place, " ".join(text.split())[:_LONGEST_CAUSE])

    def lines(self) -> list[str]:
        """Return the first remarks of each list as lines, with a count of any that are omitted."""
        lines = []
        for own, ending in ((self.skipped, "; skipped"), (list(dict.fromkeys(self.notes)), "")):
            lines += [line + ending for line in own[:_MOST_SHOWN]]
            if len(own) > _MOST_SHOWN:
                lines.append(f"and {len(own) - _MOST_SHOWN} more like these{ending}")
        return lines

    def log(self) -> None:
        for line in self.lines():
            logger.warning("%s", line)

    def refusal(self, source: object, wanted: str) -> OnsetdError:
        """Return the error for a file with nothing usable, naming the first cause if any."""
        if not self.skipped:
            return OnsetdError(f"{source}: no {wanted} in it")
        count = len(self.skipped)
        return OnsetdError(self.skipped[0] + (f"; all {count} entries fail" if count > 1 else ""))


def report_left_out(reason: str, count: int) -> None:
    if count:
        logger.warning("picks left out as %s: %d", reason, count)
