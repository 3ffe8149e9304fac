"""The papers' published tables, and single travel times to compare with them."""

import csv
from pathlib import Path

import numpy as np

PAPERS = Path(__file__).parent.with_name("papers")


def rows(name):
    return list(csv.DictReader((PAPERS / f"{name}.csv").read_text().splitlines()))


def time(rays, phase, depth, distance):
    return rays.times(phase, float(depth), np.array([float(distance)]))[0]
