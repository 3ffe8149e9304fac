"""Record what this version promises to later ones, in `tests/release/VERSION/`.

    python -m tools.scripts.record_release

Run it once, on the commit that is released. It needs Mosquitto. It lists the interface, and has the
daemon write a data folder from synthetic data. The broker goes away after the first earthquake, and
the daemon is stopped during the second, so the folder holds an outbox and an open event.
"""

import sys
import tempfile
from pathlib import Path

from monitor import __version__
from monitor.outputs.broker import free_port
from tools.harness.interface import interface
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import ROOT, jsonl, wait_for
from tools.harness.services import FAST, daemon, get, simulator

RELEASES = ROOT / "tests" / "release"

_SETTINGS = """\
instance = "release"
inventory = ["stations.xml"]
data_dir = "data"

[recorder]
pre_event_s = 2
max_length_s = 6

[[alert]]
name = "any"
"""


def write_data_folder(folder: Path, scratch: Path) -> None:
    (folder / "onsetd.toml").write_text(_SETTINGS)
    port = free_port()
    play = "--start", 1.7e9, "--speed", 2, "--packet", 1, "--wait"
    play += "--write-inventory", folder / "stations.xml"
    flags = "--mqtt", f"127.0.0.1:{port}", *FAST
    with (
        start_mosquitto(scratch, port) as broker,
        subscribed(port) as subscriber,
        simulator(RELEASES / "scenario.toml", *play) as source,
        daemon(folder / "onsetd.toml", "--seedlink", source.address, *flags) as live,
    ):
        subscriber.expect("event", state="final")
        wait_for(lambda: 'queue="outbox"} 0' in get(f"{live.url}metrics")[1], "an empty outbox")
        broker.stop()

        def is_second_event_sized() -> bool:
            events = jsonl("events", "--data", folder / "data")
            return len(events) == 2 and events[1]["magnitude_type"] == "ML"

        wait_for(is_second_event_sized, "the second event")


def main() -> None:
    folder = RELEASES / __version__
    if folder.exists():
        sys.exit(f"{folder} exists, and a release's record is never rewritten")
    folder.mkdir()
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        facts = interface(RELEASES / "scenario.toml", Path(one))
        (folder / "interface.txt").write_text("\n".join(sorted(facts)) + "\n")
        write_data_folder(folder, Path(other))


if __name__ == "__main__":
    main()
