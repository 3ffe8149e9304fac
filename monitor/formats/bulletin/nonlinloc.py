"""Reader of the picks and origins in NonLinLoc's phase files and hypocenter files.

ObsPy has no reader for phase files. Hypocenter files contain the same phase lines, so this module
reads both.
"""

from monitor.formats.bulletin.contents import Bulletin, Origin, StatedPick
from monitor.formats.bulletin.quakeml import event_name
from monitor.formats.names import split_label
from monitor.formats.text.lines import calendar_time, lines_of, number

_PHASE_WORDS, _PRIOR_WEIGHT = 11, 14
# NonLinLoc's programs write this value, or a lower one, for an unknown magnitude.
_NO_MAGNITUDE = -9.0
# Keywords of lines that may precede the picks in a phase file, and are ignored there.
_OTHER_KEYWORDS = "QUALITY", "FOCALMECH", "PHASE"


def is_nonlinloc(text: str) -> bool:
    lines = (line.words for line in lines_of(text[:20_000]))
    return any(words[:1] == ["NLLOC"] or _is_phase(words) for words in lines)


def parse_nonlinloc(text: str, source: object, bulletin: Bulletin) -> None:
    reader = _Reader(bulletin)
    for line in lines_of(text):
        if not line.text.lstrip().startswith("#"):
            with bulletin.remarks.skipping(line.place(source)):
                reader.take(line.words)


def _is_phase(words: list[str]) -> bool:
    return len(words) >= _PHASE_WORDS and words[9].upper() in ("GAU", "BOX", "FIX")


class _Reader:
    """Reads a NonLinLoc file line by line into a bulletin.

    An event ends at an empty line in a phase file, and at END_NLLOC in a hypocenter file.
    """

    def __init__(self, bulletin: Bulletin) -> None:
        self._bulletin, self._name = bulletin, ""
        self._event_id: str | None = None
        self._is_in_hypocenter = self._is_in_summary = self._is_located = self._has_origin = False

    def take(self, words: list[str]) -> None:
        keyword = "".join(words[:1]).upper()
        if _is_phase(words):
            self._event_id = self._event_id or self._bulletin.new_event(self._name)
            self._bulletin.add(self._event_id, _pick(words))
        elif keyword == "PUBLIC_ID":
            name = "".join(words[1:2])
            self._event_id, self._name = None, "" if name.lower() == "none" else event_name(name)
        elif keyword in ("NLLOC", "END_NLLOC", "!END_EVENT", "!END_FILE"):
            self._event_id, self._name, self._has_origin = None, "", False
            self._is_in_hypocenter = self._is_in_summary = keyword == "NLLOC"
            self._is_located = "LOCATED" in words
        elif not words:
            if self._event_id and not self._is_in_hypocenter:
                self._event_id, self._name = None, ""
        elif self._is_in_summary:
            self._take_summary(keyword, words)
        elif keyword == "END_PHASE":
            self._is_in_summary = self._is_in_hypocenter
        elif keyword not in _OTHER_KEYWORDS:
            raise ValueError(f"a pick has {_PHASE_WORDS} values or more, and the tenth is GAU")

    def _take_summary(self, keyword: str, words: list[str]) -> None:
        origins = self._bulletin.origins
        if keyword == "PHASE":
            self._is_in_summary = False
        elif keyword == "GEOGRAPHIC" and self._is_located:
            if len(words) < 14:
                raise ValueError("GEOGRAPHIC needs a time, a latitude, a longitude and a depth")
            place = number("latitude", words[9], -90, 90), number("longitude", words[11], -360, 360)
            origins.append(
                Origin(calendar_time(*words[2:8]), *place, number("depth", words[13]), None)
            )
            self._has_origin = True
        elif keyword == "QUALITY" and self._has_origin and "Mamp" in words[:-1]:
            magnitude = number("Mamp", words[words.index("Mamp") + 1])
            origins[-1] = origins[-1]._replace(
                magnitude=magnitude if magnitude > _NO_MAGNITUDE else None
            )


def _pick(words: list[str]) -> StatedPick:
    label, _, component, _, phase, first_motion, date, clock, second, _, error = words[
        :_PHASE_WORDS
    ]
    if len(date) != 8:
        raise ValueError(f"date {date!r} is not YYYYMMDD")
    clock = clock.zfill(4)
    weights = [word for word in words[_PRIOR_WEIGHT:][:1] if word != ">"]
    network, station, location, channel = split_label(label)
    return StatedPick(
        (network, station, location, channel or component),
        phase.lstrip("*"),
        calendar_time(date[:4], date[4:6], date[6:], clock[:-2], clock[-2:], second),
        number("error", error),
        is_usable=not phase.startswith("*") and all(number("weight", w) > 0 for w in weights),
        polarity=first_motion,
    )
