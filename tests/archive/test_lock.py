import pytest

from monitor.archive.lock import exclusive
from monitor.errors import OnsetdError
from tests.support.scenes import replay, scene


def test_a_data_folder_has_one_writer(tmp_path):
    with exclusive(tmp_path), pytest.raises(OnsetdError, match="another onsetd"):
        replay(scene(), data_dir=tmp_path)
