import pytest

from essvi.service.kafka import feed
from essvi.service.kafka.feed import Message, for_every_partition, grouped, paced
from essvi.simulation import CLOSE
from essvi.times import SECOND

YEAR = 365 * 86_400


@pytest.fixture
def sent_at(monkeypatch):
    """When each record goes out, on a clock that only sleeping moves."""

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(feed, "time", clock := Clock())

    def run(stamps, speed):
        records = [
            Message(b"A", b"%d" % n, None if s is None else CLOSE + s * SECOND) for n, s in enumerate(stamps)
        ]
        out = [(record, clock.now) for record in paced(records, speed)]
        assert [record for record, _ in out] == records
        return [when for _, when in out]

    return run


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        ([0, 10, None, 5, 30], [0, 1, 1, 1, 3]),
        ([0, 600, 610], [0, 60, 61]),
        ([0, 10, 3600, 20], [0, 1, 2, 2]),
        ([0, 10, 3600], [0, 1, 1]),
        ([-YEAR, 0, 10, 20], [0, 0, 1, 2]),
    ],
    ids=["disorder", "a true gap", "one wrong stamp", "a wrong last stamp", "a wrong first stamp"],
)
def test_pacing_at_ten_times(sent_at, stamps, times):
    assert sent_at(stamps, 10) == pytest.approx(times)


def test_grouping_keeps_each_key_in_order():
    records = [Message(key, b"%d" % n) for n, key in enumerate([b"B", b"A", None, b"B", b"A", b"B"])]
    assert [int(record.value) for record in grouped(records, 5)] == [0, 3, 1, 4, 2, 5]


RATES = b'{"type":"rates","curve":"USD","ts":1,"points":[[1,0.04]]}'


def test_grouping_moves_nothing_past_a_curve():
    records = [Message(b"A", b"0"), Message(b"B", b"1"), Message(None, RATES), Message(b"A", b"3")]
    assert list(grouped(records, 10**6)) == records


@pytest.mark.parametrize(
    ("key", "value", "everywhere"),
    [
        (None, RATES, True),
        (None, b"[%s,%s]" % (RATES, RATES), True),
        (None, b'[%s,{"type":"spot"}]' % RATES, False),
        (None, b"[]", False),
        (None, b"\xff rates", False),
        (b"SPX", RATES, False),
    ],
)
def test_only_curves_go_to_every_partition(key, value, everywhere):
    assert for_every_partition(Message(key, value)) is everywhere
