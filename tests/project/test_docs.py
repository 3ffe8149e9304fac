"""Checks that the manual's links, settings, commands and generated parts match the product."""

import doctest
import os
import re
import shlex
import tomllib
from contextlib import ExitStack

import click

from monitor import messages
from monitor.cli import main
from monitor.config import Settings
from monitor.outputs.broker import free_port
from tools.harness.processes import ONSETD, ROOT, Process, onsetd
from tools.scripts.generate_docs import DOCS, generated

PAGES = [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]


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
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert len(links) > 30
    for file, anchor in links:
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_front_page_lists_every_page():
    listed = re.findall(r"\]\((.*?\.md)\)", (DOCS / "index.md").read_text())
    assert {DOCS / name for name in listed} == set(DOCS.glob("*/*.md"))


def commands_of(page):
    lines = re.findall(r"^    onsetd (.*)", page.read_text(), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def test_every_command_in_the_docs_parses():
    commands = [command for page in PAGES for command in commands_of(page)]
    assert len(commands) > 20
    for name, *arguments in commands:
        main.get_command(click.Context(main), name).make_context(name, arguments)


def test_the_examples_of_the_commands_run_on_the_simulators_files(tmp_path):
    files = (
        "--write-waveforms",
        "waveforms",
        "--write-truth",
        ".",
        "--write-inventory",
        "stations.xml",
    )
    for command in (["simulate", *files], *commands_of(DOCS / "reference" / "commands.md")):
        done = onsetd(*command, cwd=tmp_path)
        assert done.returncode == 0, (command, done.stderr)
    assert len(done.stdout.splitlines()) > 1  # `events` finds what the first `replay` stored.


def test_getting_started_leads_to_an_event(tmp_path):
    """Run the tutorial's commands as written, but on free ports and at ten times real time."""
    simulate, init, check, run, watch, events = commands_of(
        DOCS / "tutorial" / "getting-started.md"
    )
    port, settings = free_port(), {"MQTT__EMBEDDED_PORT": free_port(), "HTTP__ADDRESS": ":0"}
    settings = {f"ONSETD_{name}": str(v) for name, v in (settings | {"CLOCK": "data"}).items()}
    options = {"cwd": tmp_path, "env": os.environ | settings}
    with ExitStack() as stack:

        def start(*command):
            return stack.enter_context(Process(*ONSETD, *command, **options))

        start(*simulate, "--port", port, "--speed", 10).expect("SeedLink on")
        for command in (
            [word.replace("18000", str(port)) for word in init],
            [*check, "--listen", 2],
        ):
            done = onsetd(*command, **options)
            assert done.returncode == 0, done.stdout + done.stderr
        assert 'inventory = ["stations.xml"]' in (tmp_path / "onsetd.toml").read_text()
        start(*run).expect("page and metrics at http")
        start(*watch).expect("event +final")
        assert "final" in onsetd(*events, **options).stdout


def test_the_example_of_the_public_module_runs():
    assert doctest.testmod(messages) == (0, 1)


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+\.py)`", (DOCS / "explanation" / "architecture.md").read_text())
    assert len(named) > 40
    assert [name for name in named if not any((ROOT / "monitor").glob(f"**/{name}"))] == []
