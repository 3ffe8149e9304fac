"""Plain sentences for the errors that pydantic finds in settings."""

from collections.abc import Sequence

from pydantic_core import ErrorDetails

_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()
_NUMBER, _WHOLE = "must be a number, without a unit", "must be a whole number, without a unit"
# The words that follow the setting's name, by pydantic's error type. The placeholders are filled
# from the error's context.
_PREDICATES = {
    "missing": "must be given",
    "greater_than": "must be more than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "literal_error": "must be {expected}",
    "too_short": "must not be an empty list",
    "too_long": "may list at most {max_length} items",
    "string_too_short": "must not be empty",
    "string_too_long": "may have at most {max_length} characters",
    "string_type": "must be text, in quotes",
    "path_type": "must be a path, in quotes",
    "tuple_type": "must be a list, in square brackets",
    "ip_any_address": "must be an IP address, such as 192.168.1.20",
    **dict.fromkeys(["float_type", "float_parsing"], _NUMBER),
    **dict.fromkeys(["int_type", "int_parsing", "int_from_float"], _WHOLE),
    **dict.fromkeys(["bool_type", "bool_parsing"], "must be true or false"),
    "model_type": "must be a section: [NAME] if there is one of its kind, and else [[NAME]]",
    "characters": "{words}",
}


def sentence(error: ErrorDetails) -> str:
    """Return a sentence that says what is wrong with which setting, without quoting its value."""
    subject = _subject(error["loc"], is_section=isinstance(error["input"], dict))
    if predicate := _PREDICATES.get(error["type"]):
        text = f"{subject} {predicate.format(**error.get('ctx', {}))}"
    else:
        text = ": ".join(filter(None, [subject, error["msg"].removeprefix("Value error, ")]))
    return "The" + text.removeprefix("the") if text.startswith("the ") else text


def _subject(place: Sequence[str | int], is_section: bool) -> str:
    """Return the name of the setting at a pydantic error location, in words.

    `alert, 0, name` becomes "the first alert's name", and `mqtt, prefix` becomes "mqtt.prefix".
    """
    owner, names = "", list[str]()
    for position, part in enumerate(place):
        if isinstance(part, str):
            names.append(part)
            continue
        following = place[position + 1 : position + 2]
        if names and (isinstance(following[0], str) if following else is_section):
            item = f"{_ordinal(part)} {'.'.join(names)}"
            owner = f"{owner}'s {item}" if owner else f"the {item}"
        else:
            owner = f"the {_ordinal(part)} item of {_owned(owner, names)}"
        names = []
    return _owned(owner, names)


def _owned(owner: str, names: list[str]) -> str:
    return "'s ".join(filter(None, [owner, ".".join(names)]))


def _ordinal(index: int) -> str:
    if index < len(_ORDINALS):
        return _ORDINALS[index]
    number = index + 1
    suffix = "th" if number // 10 % 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{suffix}"
