"""Reader of the picks and origins in a hypoDD phase file.

ObsPy's reader is not used: one bad line makes it reject the whole file, without naming the line.
"""

import re

from monitor.formats.bulletin.contents import USUAL_UNCERTAINTY_S, Bulletin, Origin, StatedPick
from monitor.formats.names import split_label
from monitor.formats.text.lines import calendar_time, lines_of, number

_HEADER = re.compile(r'[\s"]*#[\s",;|]*\d{4}([\s",;|]+\d\d?){4}[\s",;|]')
_HEADER_WORDS = 14
# The longest travel time that is accepted. No phase of a local earthquake takes longer.
_LONGEST_TRAVEL_S = 3600.0


def is_hypodd(text: str) -> bool:
    return any(_HEADER.match(line.text) for line in lines_of(text[:20_000]))


def parse_hypodd(text: str, source: object, bulletin: Bulletin) -> None:
    event: tuple[str, float] | None = None
    for line in lines_of(text):
        words = line.words
        with bulletin.remarks.skipping(line.place(source)):
            if words and words[0].startswith("#"):
                words = [word for word in (words[0][1:], *words[1:]) if word]
                if any(word[0].isdigit() for word in words[:1]) or len(words) == _HEADER_WORDS:
                    # If this event line is bad, its picks must not join the previous event.
                    event = None
                    bulletin.origins.append(origin := _origin(words))
                    event = bulletin.new_event(words[-1]), origin.time
            elif words and event is None:
                raise ValueError("no readable event line comes before it")
            elif words and event:
                bulletin.add(event[0], _pick(words, event[1]))


def _origin(words: list[str]) -> Origin:
    if len(words) != _HEADER_WORDS:
        raise ValueError(f"an event line has {_HEADER_WORDS} values, and this has {len(words)}")
    magnitude = None if words[9].lower() == "nan" else number("magnitude", words[9])
    return Origin(
        calendar_time(*words[:6]),
        number("latitude", words[6], -90, 90),
        number("longitude", words[7], -180, 360),
        number("depth", words[8], -10, 800),
        magnitude or None,  # The field cannot be empty, so 0 stands for none.
    )


def _pick(words: list[str], origin_time: float) -> StatedPick:
    if len(words) != 4:
        raise ValueError("a pick has a station, a travel time, a weight and a phase")
    label, travel_s, stated_weight, phase = words
    time = origin_time + number("travel time", travel_s, -_LONGEST_TRAVEL_S, _LONGEST_TRAVEL_S)
    # A minus sign tells ph2dt to keep the pick, however low its weight.
    weight = abs(number("weight", stated_weight))
    uncertainty_s = USUAL_UNCERTAINTY_S / min(weight, 1) if weight else None
    return StatedPick(split_label(label), phase, time, uncertainty_s, is_usable=weight > 0)
