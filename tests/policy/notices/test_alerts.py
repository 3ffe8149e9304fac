import pytest

from monitor.policy.notices.alerts import AlertDigest
from tests.support.messages import alert
from tests.support.scenes import START


def told(timed, until_s=100, digest=None):
    """Each second and text, for alerts that come at their seconds."""
    digest, said, waiting = digest or AlertDigest(), [], sorted(timed, key=lambda pair: pair[0])
    for now in range(until_s):
        while waiting and waiting[0][0] == now:
            digest.take(waiting.pop(0)[1], now)
        while notice := digest.next_notice(now):
            said.append((now, notice.text(START + 5)))
    assert not any(digest.holds(message.id) for _, message in timed)
    return said


def test_a_person_gets_one_sentence_and_no_small_change():
    small = [(n, alert(magnitude=4 + n / 20, intensity=5.2 + n / 10)) for n in range(9)]
    assert told(small) == [
        (
            0,
            "M4.0 earthquake 3 km N of Sanda at 22:13:20 UTC: "
            "moderate shaking (V) expected at Trona in 4 s.",
        )
    ]


@pytest.mark.parametrize(
    ("change", "second", "opening"),
    [
        ({"magnitude": 4.5}, 15, "Update: M4.5"),
        ({"magnitude": 3.4}, 15, "Update: M3.4"),
        ({"magnitude": 5.0}, 2, "Update: M5.0"),
        ({"intensity": 6.0}, 2, "Update: M4.0"),
        ({"latitude": 35.5}, 15, "Update: M4.0"),
        ({"state": "cancelled", "reason": "why"}, 2, "Cancelled: Disregard the alert of 22:13:20"),
    ],
)
def test_a_large_change_waits_to_settle_unless_it_is_urgent(change, second, opening):
    _, (at_s, text) = told([(0, alert(intensity=4)), (2, alert(**{"intensity": 4} | change))])
    assert (at_s, text[: len(opening)]) == (second, opening)


def test_a_change_that_passes_and_the_cancellation_of_an_untold_alert_are_not_told():
    assert len(told([(0, alert()), (2, alert(magnitude=4.7)), (5, alert(magnitude=4.2))])) == 1
    assert told([(0, alert()), (0, alert(state="cancelled"))]) == []


def test_a_storm_is_summed_up_ever_more_seldom_and_a_large_earthquake_breaks_through():
    storm = [(10 * n, alert(f"a{n}", 3 + n % 4 / 10)) for n in range(720)]
    strong = [(1001, alert("large", 5)), (1101, alert("near", 4.5, intensity=6))]
    said = told([*storm, *strong, (20_000, alert("calm", 3))], 20_001)
    summaries = [(at_s, text) for at_s, text in said if "more earthquake alerts" in text]
    assert [at_s for at_s, _ in summaries] == [90, 210, 450, 930, 1890, 3810, 7410]
    assert sum(int(text.split()[0]) for _, text in summaries) == 720 - 3
    assert "The largest: M3.3" in summaries[0][1]
    assert [pair[0] for pair in said if pair not in summaries] == [0, 10, 20, 1001, 1101, 20_000]


def test_an_earthquake_that_grows_in_a_storm_is_told_when_it_stands_out():
    storm = [(n, alert(f"a{n}", 4)) for n in range(6)]
    assert told([*storm, (8, alert("a5", 4.6))])[3][0] == 8


def test_after_a_restart_only_what_is_new_is_told():
    later = [(0, alert(magnitude=4.3)), (1, alert(state="cancelled", test=True))]
    ((_, text),) = told(later, digest=AlertDigest([alert()]))
    assert text.startswith("TEST: Cancelled")


def test_at_the_end_nothing_waits():
    digest = AlertDigest()
    for number in range(6):
        digest.take(alert(f"a{number}"), 0)
    titles = [notice.title for notice in iter(lambda: digest.next_notice(1, True), None)]
    assert titles[3:] == ["3 more earthquake alerts"]


def test_a_late_alert_is_told_once_in_the_past_tense_when_it_has_stopped_changing():
    sizes = (0, 5.0), (4, 6.2), (9, 7.0), (40, 7.6)
    revisions = [(n, alert(magnitude=m, intensity=7, late=True)) for n, m in sizes]
    assert told(revisions) == [
        (
            24,
            "Late report: M7.0 earthquake 3 km N of Sanda occurred at 22:13:20 UTC on 2023-11-14: "
            "very strong shaking (VII) was likely at Trona.",
        )
    ]
    assert told([*revisions[:2], (9, alert(state="cancelled", late=True))]) == []


def test_a_notice_that_is_sent_after_the_shaking_does_not_expect_it():
    (digest := AlertDigest(late_after_s=30)).take(alert(intensity=7), 0)
    text = digest.next_notice(0).text
    assert text(START + 5).endswith("(VII) expected at Trona in 4 s.")
    assert text(START + 95).endswith("(VII) was likely at Trona.")
