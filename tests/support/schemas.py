"""Check messages against the AsyncAPI file and the JSON schemas of the manual."""

import json
import re
from functools import cache

from jsonschema import Draft202012Validator

from tools.scripts.generate_docs import DOCS


@cache
def channel(kind):
    described = json.loads((DOCS / "asyncapi.json").read_text())["channels"][kind]
    (message,) = described["messages"].values()
    schema = json.loads((DOCS / message["payload"]["$ref"]).read_text())
    return re.sub(r"\{\w+\}", "[^/]+", described["address"]), Draft202012Validator(schema)


def check_against_schemas(received):
    """Real output must be what the AsyncAPI file and its schemas describe."""
    for message in received:
        address, validator = channel("testAlert" if message.get("test") else message["type"])
        assert re.fullmatch(address, message["topic"])
        validator.validate(message)
