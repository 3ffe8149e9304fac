"""Where the real data sets are, and the options that load their inventories and models."""

import os
from pathlib import Path

from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.sources.inventory import load_inventory
from tools.harness.processes import ROOT

DATA = Path(os.environ.get("ONSETD_DATA", ROOT.parent / "shared" / "data")).absolute()


def read_inventory(paths: list[Path]) -> Inventory:
    return load_inventory(Settings(inventory=tuple(map(str, paths))))


def set_options(name: str) -> list[object]:
    """Return the command-line options that load a data set's inventory and model."""
    flags = {"stations.xml": "--inventory", "stations.csv": "--inventory", "model.csv": "--model"}
    files = [(flag, DATA / name / file) for file, flag in flags.items()]
    return [part for flag, path in files if path.exists() for part in (flag, path)]
