"""The kinds of event, in the words of QuakeML 1.2."""

from typing import Literal, get_args

EventType = Literal[
    "earthquake", "anthropogenic event", "collapse", "cavity collapse", "mine collapse",
    "building collapse", "explosion", "accidental explosion", "chemical explosion",
    "controlled explosion", "experimental explosion", "industrial explosion", "mining explosion",
    "quarry blast", "road cut", "blasting levee", "nuclear explosion", "induced or triggered event",
    "rock burst", "reservoir loading", "fluid injection", "fluid extraction", "crash",
    "plane crash", "train crash", "boat crash", "other event", "atmospheric event", "sonic boom",
    "sonic blast", "acoustic noise", "thunder", "avalanche", "snow avalanche", "debris avalanche",
    "hydroacoustic event", "ice quake", "slide", "landslide", "rockslide", "meteorite",
    "volcanic eruption",
]  # fmt: skip

EVENT_TYPES: tuple[EventType, ...] = get_args(EventType)
BLASTS = tuple(
    name
    for name in EVENT_TYPES
    if "explosion" in name or name in ("quarry blast", "road cut", "blasting levee")
)
