from typing import get_args, get_origin

import pytest

from monitor.config import Settings
from monitor.config.base import Section
from monitor.config.loading import validate
from monitor.errors import OnsetdError

SITE = {"name": "Town", "latitude": 35, "longitude": 135}
REQUIRED = {
    "alert": {"name": "a"},
    "seedlink": {"address": "host"},
    "datacast": {"station": "AM.R1", "sender": "192.0.2.1"},
    "override": {"streams": ["XX.A"]},
    "site": SITE,
}
BAD_VALUES = "a b?", "", -1e9, 1e12, 1.5, True, [], [1], ["a b"], [[1, 2, 3]], [{}], "x" * 80


def error(tree):
    try:
        validate(Settings, tree, "")
    except OnsetdError as refusal:
        return str(refusal)
    return ""


@pytest.mark.parametrize(
    ("tree", "text"),
    [
        (
            {"alert": [{"name": "big one"}]},
            "The first alert's name may hold only letters, digits, '.', '_' and '-', "
            "because it becomes a topic (it is 'big one')",
        ),
        (
            {"alert": [{"name": "a", "site": [SITE, SITE | {"latitude": 135}]}]},
            "The first alert's second site's latitude must be at most 90 (it is 135)",
        ),
        (
            {"seedlink": [{"address": "host"}] * 21 + [{}]},
            "The 22nd seedlink's address must be given",
        ),
        (
            {"inventory": ["a.xml", 7]},
            "The second item of inventory must be text, in quotes (it is 7)",
        ),
        ({"late_after_s": "5 s"}, "late_after_s must be a number, without a unit (it is '5 s')"),
        ({"clock": "gps"}, "clock must be 'host' or 'data' (it is 'gps')"),
    ],
)
def test_an_error_names_the_setting_as_a_person_would(tree, text):
    assert error(tree) == text


def spoiled(section, required):
    """Every setting with every bad value, one at a time."""
    for name, field in section.model_fields.items():
        yield from (required | {name: value} for value in BAD_VALUES)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                for tree in spoiled(kind, REQUIRED.get(name, {})):
                    yield required | {
                        name: [tree] if get_origin(field.annotation) is tuple else tree
                    }


def test_no_error_of_any_setting_is_in_the_validators_own_words():
    errors = set(map(error, spoiled(Settings, {})))
    jargon = "should", "Field required", "valid", "[0-9", "A-Z", ".0.", "tuple", "Settings"
    assert len(errors) > 500
    assert [text for text in errors if any(word in text for word in jargon)] == []
