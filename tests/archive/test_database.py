from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.messages import revised
from tests.support.messages import EVENT
from tests.support.picks import pick


@pytest.mark.parametrize(("omitted", "count"), [(0, 1), (2, 3)])
def test_a_restart_takes_up_the_picks_that_an_open_event_does_not_list(tmp_path, omitted, count):
    event = revised(EVENT, state="provisional", arrivals=(), omitted_arrivals=omitted)
    picks = [pick(f"XX.S{n}", "P", event.time + s) for n, s in enumerate((-60, 20, 40, 80))]
    with closing(Archive(tmp_path)) as archive:
        archive.write((message, False) for message in (event, *picks))
        assert archive.restart_state().unfinished == picks[-count:]
