from monitor.messages import Change
from monitor.outputs.mqtt.shortening import shorter_forms
from tests.support.reviews import desk_of, events_in


def test_a_review_loses_its_station_magnitudes_first_and_then_its_far_arrivals(reviewable):
    event, _ = events_in(reviewable)
    with desk_of(reviewable) as desk:
        review = desk.save(event.id, Change(status="confirmed"), "Ana")
    for room_bytes, is_whole in ((len(review.model_dump_json()) - 1, True), (3000, False)):
        (short,) = shorter_forms(review, room_bytes)
        assert len(short.model_dump_json()) <= room_bytes
        assert (short.change, short.event.station_magnitudes) == (review.change, ())
        assert (short.event.arrivals == event.arrivals) == is_whole
