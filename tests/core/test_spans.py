from monitor.core.spans import merged, uncovered


def test_spans_merge_where_they_overlap_or_nearly_meet():
    assert merged([(5, 6), (0, 3), (1, 2), (3.1, 4)], 0.2) == [(0, 4), (5, 6)]


def test_what_a_union_leaves_uncovered():
    assert list(uncovered((1, 9), [(0, 2), (4, 5), (10, 11)])) == [(2, 4), (5, 9)]
    assert list(uncovered((4, 5), [(0, 2), (4, 5)])) == []
