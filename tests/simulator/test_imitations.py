"""Each imitation has the faults of its server, or a test against it would prove nothing."""

import pytest

from monitor.formats.seedlink.frames import FrameReader
from simulator.behaviour import ServerBehaviour
from simulator.imitations import new_session
from simulator.ring import Ring, records_of
from tests.support.packets import seconds

V4, AT_2_S = "SLPROTO 4.0;", "2023,11,14,22,13,22"


def talk(commands, imitates, **behaviour):
    """The last reply, and the numbers of the packets sent, of two stations over four seconds."""
    ring = Ring()
    for packet in seconds(0, 4, ["XX.AA..HHZ", "XX.BB.00.HHZ"]):
        ring.append(*records_of(packet))
    session = new_session(ring, ServerBehaviour(imitates=imitates, **behaviour))
    replies = session.receive_data(commands.replace(";", "\r").encode() + b"\r").decode()
    (frames := FrameReader()).receive_data(session.data_to_send() if session.streaming else b"")
    return replies.splitlines()[-1], [frame.sequence for frame in iter(frames.next_frame, None)]


@pytest.mark.parametrize(
    ("commands", "reply", "numbers"),
    [
        (V4 + "STATION XX_A-1;DATA", "ERROR ARGUMENTS Invalid characters in station ID", []),
        (V4 + "STATION XX_AA;SELECT *Z *N", "ERROR ARGUMENTS SELECT requires a single", []),
        (V4 + "STATION XX_AA;DATA 2;STATION XX_BB;DATA 6;END", "OK", [6, 7, 8]),
        (V4 + "STATION *;DATA 99;END", "OK", []),
        (V4 + "STATION *;DATA ALL;END", "OK", []),
        (V4 + "STATION XX_AA;DATA;" * 1001 + "END", "ERROR INTERNAL cannot compile", []),
    ],
    ids=range(6),
)
def test_ringserver(commands, reply, numbers):
    last, sent = talk(commands, "ringserver-4.4")
    assert (last[: len(reply)], sent) == (reply, numbers)


ALL_BUT_THE_OLDEST = [2, 3, 4, 5, 6, 7, 8]
AND_FROM_2 = ";STATION NO_NE;DATA 2;END"


@pytest.mark.parametrize(
    ("commands", "from_4_4", "from_4_5"),
    [
        (V4 + "STATION *;DATA ALL 2023-11-14T22:13:22Z;END", [], [5, 6, 7, 8]),
        (f"STATION * *;TIME {AT_2_S};END", [], [5, 6, 7, 8]),
        (f"HELLO;TIME {AT_2_S}", [5, 6, 7, 8], [5, 6, 7, 8]),
        (V4 + "STATION *;DATA ALL 2020-01-01T00:00:00Z;END", [], ALL_BUT_THE_OLDEST),
        (V4 + "STATION *;DATA 1;END", [], []),
        (V4 + "STATION *;DATA 99 2023-11-14T22:13:23Z;END", [], [7, 8]),
        (V4 + "STATION *;DATA 7 2023-11-14T22:13:21Z;END", [7, 8], [3, 4, 5, 6, 7, 8]),
        (V4 + "STATION *;DATA 7 2023-11-14T22:13:21Z" + AND_FROM_2, *[ALL_BUT_THE_OLDEST] * 2),
        (V4 + "STATION *;DATA 7 2023-11-14T22:13:22Z" + AND_FROM_2, [7, 8], [7, 8]),
        ("STATION * *;SELECT HHZ;DATA 2;END", [2, 4, 6, 8], ALL_BUT_THE_OLDEST),
        ("STATION * *;SELECT --HHZ;DATA 2;END", [3, 5, 7], [3, 5, 7]),
        ("STATION * *;SELECT ??HHZ;DATA 2;END", [2, 4, 6, 8], [2, 4, 6, 8]),
        ("STATION * *;SELECT **HHZ;DATA 2;END", ALL_BUT_THE_OLDEST, ALL_BUT_THE_OLDEST),
    ],
)
def test_ringservers_send_what_the_real_4_4_1_and_4_5_3_sent(commands, from_4_4, from_4_5):
    assert talk(commands, "ringserver-4.4")[1] == from_4_4
    assert talk(commands, "ringserver-4.5")[1] == from_4_5


@pytest.mark.parametrize(
    ("command", "behaviour", "reply", "numbers"),
    [
        ("DATA 1", {}, "OK", [1, 2, 3]),
        (f"DATA 1 {AT_2_S}", {}, "OK", [2, 3]),
        (f"DATA 1 {AT_2_S}", {"stream_check": False}, "OK", []),
        (f"DATA 1 {AT_2_S}", {"refused_commands": {"TIME"}}, "ERROR", []),
        ("STATION * XX", {}, "ERROR", []),
    ],
)
def test_seiscomp(command, behaviour, reply, numbers):
    assert talk(f"STATION BB XX;{command};END", "seiscomp", **behaviour) == (reply, numbers)
