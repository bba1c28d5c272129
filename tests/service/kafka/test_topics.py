import pytest

from essvi.service.kafka import topics

# What Confluent Cloud lets a client set, of the settings that the worker might; the limits are those in
# its refusals. `min.cleanable.dirty.ratio` is not among them.
CONFLUENT_CLOUD = {
    "cleanup.policy": lambda value: value in ("compact", "delete"),
    "max.message.bytes": lambda value: int(value) <= 8_388_608,
    "message.timestamp.type": lambda value: value in ("CreateTime", "LogAppendTime"),
    "retention.ms": lambda value: int(value) >= -1,
    "segment.bytes": lambda value: int(value) >= 52_428_800,
}


@pytest.mark.parametrize("name", ["INPUT_CONFIG", "RESULTS_CONFIG", "DEAD_LETTER_CONFIG", "STATE_CONFIG"])
def test_topics_are_made_with_settings_that_confluent_cloud_takes(name):
    config = getattr(topics, name)
    assert config.keys() <= CONFLUENT_CLOUD.keys()
    assert [key for key, value in config.items() if not CONFLUENT_CLOUD[key](value)] == []
