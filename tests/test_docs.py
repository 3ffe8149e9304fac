import doctest
import json
import re
import tomllib
from functools import cache

from jsonschema import Draft202012Validator

from benchmarks.common import ROOT
from monitor import messages
from monitor.config import Settings
from scripts.generate_docs import DOCS, generated

PAGES = [ROOT / "README.md", *DOCS.glob("*.md")]


@cache
def channel(kind):
    described = json.loads((DOCS / "asyncapi.json").read_text())["channels"][kind]
    schema = json.loads((DOCS / described["messages"][kind]["payload"]["$ref"]).read_text())
    return re.sub(r"\{\w+\}", "[^/]+", described["address"]), Draft202012Validator(schema)


def check_against_schemas(received):
    """Real output must be what the AsyncAPI file and its schemas describe."""
    for message in received:
        address, validator = channel(message["type"])
        assert re.fullmatch(address, message["topic"])
        validator.validate(message)


def test_generated_files_are_current():
    assert [path.name for path, text in generated().items() if path.read_text() != text] == []


def test_the_settings_in_the_docs_load():
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    assert len([Settings(**tomllib.loads(block)) for block in blocks]) >= 3


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_example_of_the_public_module_runs():
    assert doctest.testmod(messages) == (0, 1)
