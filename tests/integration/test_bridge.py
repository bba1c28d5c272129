"""Bridge processes against Apache Kafka."""

import json
import signal
from collections import Counter
from contextlib import ExitStack, closing

import confluent_kafka
import pytest
from confluent_kafka.admin import NewPartitions
from confluent_kafka.schema_registry.avro import AvroSerializer

from essvi.doctor.bridge import check_bridge
from essvi.simulation import CLOSE
from essvi.times import MINUTE, SECOND
from tests.bridge.registry_mock import VALUE, RegistryMock
from tests.cli.running import essvi  # noqa: F401
from tests.integration import scenario
from tests.integration.bridges import QUOTES, SPOTS, Bridges, vendor_record
from tests.integration.stack import wait_for

pytestmark = pytest.mark.integration

TICKS = {"topic": "ticks", "type": "spot", "fields": {"underlying": "u", "ts": "t", "price": "p"}}


@pytest.fixture
def make_bridges(stack, apache_kafka):
    with ExitStack() as made:
        yield lambda *arguments, **bridge: made.enter_context(closing(Bridges(stack, *arguments, **bridge)))


def tick(number, name="AAA"):
    return {"u": name, "t": CLOSE + number * SECOND, "p": number}


def prices(bridges, count):
    """Waits for that many events."""
    wait_for(lambda: len(bridges.events()) >= count, f"{count} events")
    return [event["price"] for event in bridges.events()]


def test_a_backlog_keyed_by_symbol_gives_the_surfaces_of_replay(stack, make_bridges):
    # With the default lateness, minutes of this backlog would be late if the partitions came in turn.
    market = scenario.MARKET | {"lateness": "2s"}
    stack.configure(defaults=market)
    events = scenario.session(("AAA", "BBB"), trade_share=0, events_per_second=3)
    bridges = make_bridges({"nbbo": 5, "spots": 6}, [QUOTES, SPOTS])
    bridges.send(sorted(map(vendor_record, events), key=lambda record: record[0]))
    bridges.send([("nbbo", 2, b"{"), ("spots", 5, None)])
    bridge = bridges.start()
    wait_for(lambda: len(bridges.events()) == len(events), "every event")

    worker = stack.worker()  # nothing follows the last quote, so silence must fire the close
    scenario.assert_as_replayed(stack, scenario.replay(list(map(scenario.message, events)), market))
    assert worker.metric("essvi_late_events_total") == worker.metric("essvi_dead_letters_total") == 0

    origins = {(x["reason"], x["topic"], x["partition"], x["payload"]) for x in stack.dead_letters()}
    assert origins == {
        ("malformed", bridges.topic("nbbo"), 2, "{"),
        ("tombstone", bridges.topic("spots"), 5, ""),
    }
    wait_for(lambda: bridge.metric("essvi_bridge_events_total") == len(events), "the metrics")
    assert bridge.ready()
    assert bridge.metric("essvi_bridge_partitions") == 11
    bridge.process.send_signal(signal.SIGTERM)
    assert bridge.process.wait(30) == 0


def test_each_event_comes_once_and_in_order_through_kills_a_freeze_and_rebalances(stack, make_bridges):
    bridges = make_bridges({"ticks": 3}, [TICKS])
    # Arrays that interleave in time, so that transactions end in the middle of records.
    arrays = [
        (p, range(1 + start + p, 1 + start + 150, 3)) for start in range(0, 3000, 150) for p in range(3)
    ]
    bridges.send(("ticks", p, [*map(tick, numbers), "junk"]) for p, numbers in arrays)

    for method in ("send_offsets_to_transaction", "commit_transaction"):
        dying = bridges.start([method, 4, signal.SIGKILL])
        wait_for(lambda: not dying.running, "the kill")  # noqa: B023
        assert dying.logged("tampered")
    frozen = bridges.start(["send_offsets_to_transaction", 4, signal.SIGSTOP])
    wait_for(lambda: frozen.logged("tampered"), "the freeze")
    assert 0 < len(bridges.events()) < 3000
    successor = bridges.start()
    wait_for(lambda: successor.metric("essvi_bridge_records_total"), "the successor to read")
    frozen.thaw()
    wait_for(lambda: frozen.metric("essvi_bridge_errors_total"), "the frozen bridge to be refused")

    def shares():
        return sorted(
            bridge.metric("essvi_bridge_partitions") for bridge in (frozen, successor) if bridge.ready()
        )

    wait_for(lambda: shares() == [0, 3], "one to read and one to stand by")
    prices(bridges, 3000)
    active = max(frozen, successor, key=lambda bridge: bridge.metric("essvi_bridge_partitions"))
    active.stop()
    bridges.send([("ticks", 0, tick(3001))])
    assert prices(bridges, 3001) == list(range(1, 3002))
    letters = Counter(
        (letter["partition"], letter["offset"], letter["element"]) for letter in stack.dead_letters()
    )
    assert letters == {(partition, offset, 50): 1 for partition in range(3) for offset in range(20)}


def test_bridges_share_partitions_of_the_same_number_and_notice_new_ones(make_bridges):
    sources = [TICKS, TICKS | {"topic": "more"}]
    bridges = make_bridges({"ticks": 2, "more": 2}, sources, split="partition", start="latest")
    bridges.send([("ticks", 0, tick(99))])
    pair = [bridges.start(), bridges.start()]

    def numbers():
        lags = (bridge.samples("essvi_bridge_lag_records") for bridge in pair)
        return sorted(sorted(sample.labels["partition"] for sample in own) for own in lags)

    wait_for(lambda: numbers() == [["0", "0"], ["1", "1"]], "each to take one number")
    wait_for(
        lambda: all(b.metric("essvi_bridge_commit_duration_seconds_count") for b in pair), "their places"
    )
    for grown in bridges.admin.create_partitions([NewPartitions(bridges.topic("ticks"), 3)]).values():
        grown.result(60)
    bridges.producer.list_topics(bridges.topic("ticks"), 60)
    bridges.send([("ticks", 2, tick(1, "NEW")), ("more", 1, tick(2, "OLD"))])
    assert sorted(prices(bridges, 2)) == [1, 2]


def test_a_registry_outage_and_an_open_transaction_delay_events_and_lose_none(stack, make_bridges):
    fields = [
        {"name": name, "type": kind} for name, kind in (("u", "string"), ("t", "long"), ("p", "double"))
    ]
    schema = json.dumps({"type": "record", "name": "Tick", "fields": fields})
    with RegistryMock() as registry:
        serialize = AvroSerializer(registry.client(), schema)
        bridges = make_bridges({"ticks": 2}, [TICKS | {"format": "avro"}], registry_url=registry.url)
        slow = confluent_kafka.Producer(
            {"bootstrap.servers": stack.broker.address, "transactional.id": "slow"}
        )
        slow.init_transactions(60)
        for number, end in ((9, slow.abort_transaction), (1, None)):
            slow.begin_transaction()
            slow.produce(bridges.topic("ticks"), serialize(tick(number), VALUE), partition=0)
            slow.flush(60)
            end and end(60)
        bridges.send([("ticks", 1, serialize(tick(2), VALUE))])

        registry.status = 503
        bridge = bridges.start()
        wait_for(
            lambda: bridge.metric("essvi_bridge_errors_total", server="registry"), "the registry to fail"
        )
        registry.status = None
        wait_for(lambda: bridge.metric("essvi_bridge_waiting_events") == 1, "the later event to wait")
        with pytest.raises(TimeoutError):
            wait_for(bridges.events, "nothing", timeout=2)
        slow.commit_transaction(60)
        assert prices(bridges, 2) == [1, 2]
        wait_for(lambda: not bridge.metric("essvi_bridge_lag_records"), "the markers to be passed")
        assert not stack.dead_letters()


def test_records_that_expired_unread_are_reported(make_bridges):
    bridges = make_bridges({"ticks": 1}, [TICKS])
    bridges.send([("ticks", 0, tick(1))])
    first = bridges.start()
    prices(bridges, 1)
    first.stop()
    bridges.send([("ticks", 0, tick(2)), ("ticks", 0, tick(3))])
    for deleted in bridges.admin.delete_records(
        [confluent_kafka.TopicPartition(bridges.topic("ticks"), 0, 2)]
    ).values():
        deleted.result(60)
    second = bridges.start()
    assert prices(bridges, 2) == [1, 3]
    assert second.metric("essvi_bridge_offset_resets_total") == 1


def test_the_dry_run_and_the_doctor_name_what_does_not_map_and_write_nothing(stack, make_bridges, essvi):  # noqa: F811
    typo = SPOTS | {"fields": SPOTS["fields"] | {"price": "last.pxx"}}
    unfilled = QUOTES | {"fields": QUOTES["fields"] | {"spot": "s?"}}
    bridges = make_bridges({"nbbo": 2, "spots": 1, "ticks": 1}, [unfilled, typo, TICKS])
    bridges.send(map(vendor_record, scenario.session(("AAA",), trade_share=0, duration=MINUTE)))

    code, out, err = essvi(["bridge", "--dry-run", "--limit", "3", "--config", str(bridges.config)])
    assert code == 1
    shown = [json.loads(line) for line in out.splitlines()]
    assert [(e["type"], e["underlying"], e["ts"][:16]) for e in shown] == [
        ("quote", "AAA", "2026-03-04T20:59")
    ] * 3
    assert "spots/0/0: unmapped: `price` of a spot, from last.pxx: 'last' has no field 'pxx'" in err
    assert "`spot` had no value in any event" in err
    assert "the topic is empty" in err

    findings = list(check_bridge(bridges.settings))
    assert [f.level for f in findings if f.subject.startswith("sources")] == ["warning", "fault", "warning"]
    assert {f.level for f in findings if not f.subject.startswith("sources")} == {"ok"}
    assert stack.settings.kafka.input_topic not in bridges.admin.list_topics(timeout=60).topics

    bridges.config.write_text(bridges.config.read_text().replace("-ticks", "-tocks"))
    code, _, err = essvi(["bridge", "--dry-run", "--config", str(bridges.config)])
    assert (code, "-tocks does not exist" in err) == (1, True)
