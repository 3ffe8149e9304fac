from types import SimpleNamespace

from monitor.station.picking.onset_list import OnsetList


def with_picks(max_s_minus_p_s=60, **times):
    onsets = OnsetList(max_s_minus_p_s)
    for phase, time in times.items():
        onsets.add(time, phase).pick = SimpleNamespace(state="valid")
    return onsets


def test_an_s_belongs_to_the_last_pick_if_that_is_a_p_within_the_setting():
    onsets = with_picks(30, P=100, S=104)
    assert [bool(onsets.p_before(time)) for time in (100.1, 103, 106)] == [False, True, False]
    assert [bool(with_picks(30, P=100).p_before(time)) for time in (129, 131)] == [True, False]


def test_a_p_supports_a_second_s_only_soon_and_an_s_supports_only_one_p():
    onsets = with_picks(P=100, S=104)
    assert [onsets.is_paired(time, "S") for time in (109, 111)] == [True, False]
    assert not onsets.is_paired(102, "P")
    assert [with_picks(S=104).is_paired(time, "P") for time in (93, 95, 105)] == [
        False,
        True,
        False,
    ]
