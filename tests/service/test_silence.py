from essvi.service.silence import Silence


def credits(*answers):
    silence = Silence()
    return [silence.observe(position, end, asked_at) for position, end, asked_at in answers]


def test_time_at_the_end_counts_from_the_second_answer():
    assert credits((5, 5, 0.0), (5, 5, 0.25), (5, 5, 0.75)) == [0, 0.25, 0.5]


def test_a_backlog_is_not_silence():
    assert credits((5, 5, 0.0), (5, 90, 0.25), (40, 90, 0.5), (90, 90, 0.75)) == [0, 0, None, 0]


def test_a_busy_partition_counts_if_the_worker_keeps_up():
    assert credits((0, 10, 0.0), (10, 20, 0.25), (20, 30, 0.5), (30, 40, 0.75)) == [None, 0, 0.25, 0.25]


def test_a_long_gap_between_answers_vouches_for_a_second_at_most():
    assert credits((5, 5, 0.0), (5, 5, 600.0)) == [0, 1]
    assert credits((5, 5, 0.0), (5, 9, 600.0)) == [0, None]
