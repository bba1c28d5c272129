"""The source topics, as the broker has them."""

from collections.abc import Iterator, Mapping

from kafka.errors import KafkaError, TopicAuthorizationFailedError

from essvi.errors import EssviError
from essvi.service.kafka import clients
from essvi.settings import Settings


def source_widths(settings: Settings) -> dict[str, int]:
    """Each source topic's number of partitions. Raises `EssviError`, also if they cannot be bridged."""
    try:
        with clients.admin(settings.kafka) as admin:
            topics = admin.describe_topics(sorted({source.topic for source in settings.sources}))
    except KafkaError as error:
        raise EssviError(f"cannot describe the source topics ({error}): check this user's ACLs") from None
    for topic in topics:
        if topic["error_code"] == TopicAuthorizationFailedError.errno:
            raise EssviError(f"this user may not see the source topic {topic['name']}: check its ACLs")
    widths = {topic["name"]: len(topic["partitions"]) for topic in topics}
    for fault in _faults(widths, settings):
        raise EssviError(fault)
    return widths


def _faults(widths: Mapping[str, int], settings: Settings) -> Iterator[str]:
    for name, width in widths.items():
        if not width:
            yield f"the source topic {name} does not exist: check its name in [[sources]], or create it"
    if settings.bridge.split == "partition" and len(set(widths.values())) > 1:
        shown = ", ".join(f"{name} has {width}" for name, width in widths.items())
        yield f'split = "partition" needs as many partitions in each source, but {shown}: check bridge.split'
