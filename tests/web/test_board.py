import time

from monitor.messages import Trigger
from monitor.web.board import MessageBoard


def test_the_board_gives_only_what_changed_and_forgets_old_marks(monkeypatch):
    fields = dict.fromkeys(["time", "decided_at", "ratio", "slope", "score", "threshold"], 1)
    board, later = MessageBoard(), time.monotonic() + 1000

    def post(name, state):
        board.post(Trigger(id=name, stream="XX.A..HHZ", state=state, method="m", **fields))

    post("a", "triggered"), post("b", "triggered"), post("a", "confirmed")
    assert [(note["id"], note["state"]) for note in board.since(2)[0]] == [("a", "confirmed")]
    assert (len(board.since(0)[0]), board.since(3)) == (2, ([], 3))
    monkeypatch.setattr("monitor.web.board.time.monotonic", lambda: later)
    post("c", "triggered")
    assert [note["id"] for note in board.since(0)[0]] == ["c"]
