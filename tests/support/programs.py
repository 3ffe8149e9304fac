"""Skip a test whose program or data is missing, or fail it where all must be there."""

import os
import shutil

import pytest


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("ONSETD_TESTS_REQUIRE_ALL") else pytest.skip)(reason)


def program(name):
    path = shutil.which(name)
    require(path, f"{name} is not installed")
    return path
