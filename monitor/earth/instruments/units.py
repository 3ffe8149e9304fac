"""Parsing of a sensor's input units, such as M/S or nm/s**2, to find what it measures."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_STANDARD_GRAVITY_M_S2 = 9.80665
_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_DERIVATIVES = {"": 0, "/S": 1, "S-1": 1, "/S2": 2, "/S/S": 2, "S-2": 2}
_SPELLINGS = {
    r"[*^ ().]": "",
    r"MET(ER|RE)S?": "M",
    r"SEC(OND)?S?": "S",
    "PER": "/",
    "NANO": "N",
    "MICRO|\u039c": "U",
    "MILLI": "M",
    "CENTI": "C",
    "\u2212": "-",
}
# Units that are not of ground motion: pressure, angle, strain, temperature, and electric and
# magnetic fields. Volts and counts are not listed, because a seismometer's response is often given
# without its first stage.
_OTHER_QUANTITIES = re.compile(
    r"[HKU]?PA(SCALS?)?|[MU]?BARS?|[NUM]?RAD.*|DEG.*|M/M|M3/M3|.*STRAIN.*|K|CELSIUS|N?T(ESLA)?|V/M"
)


class GroundUnits(NamedTuple):
    """A unit of ground motion, equal to `metres` m/s^`derivative`. So cm/s² is (0.01, 2)."""

    metres: float
    derivative: int


def ground_units(name: str) -> GroundUnits | None:
    """Parse a unit of displacement, velocity or acceleration. Return None for any other unit."""
    plain = _plain(name)
    if plain in ("G", "GAL"):
        return GroundUnits(_STANDARD_GRAVITY_M_S2 if plain == "G" else _METRES["CM"], 2)
    length, rest = plain[: plain.rfind("M") + 1], plain[plain.rfind("M") + 1 :]
    if length not in _METRES or rest not in _DERIVATIVES:
        return None
    return GroundUnits(_METRES[length], _DERIVATIVES[rest])


def is_ground_motion(name: str) -> bool | None:
    """Return whether the units are of ground motion, or None if they are not recognised."""
    if ground_units(name):
        return True
    return False if _OTHER_QUANTITIES.fullmatch(_plain(name)) else None


@lru_cache(maxsize=256)
def _plain(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).upper()
    for pattern, replacement in _SPELLINGS.items():
        plain = re.sub(pattern, replacement, plain)
    return plain
