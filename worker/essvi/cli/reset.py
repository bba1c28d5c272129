"""`essvi reset`."""

import logging
import sys
import time
from typing import Annotated

import msgspec
import typer
from kafka.errors import KafkaError

from essvi.cli.common.asking import agrees
from essvi.cli.common.options import Config
from essvi.errors import EssviError, InputError
from essvi.market.wire.events import Reset
from essvi.names import name_fault
from essvi.service.kafka import clients
from essvi.service.kafka.feed import Message, send
from essvi.settings import load_settings
from essvi.settings.kafka import KafkaSettings
from essvi.times import SECOND, to_text


def command(
    underlying: Annotated[str, typer.Argument(help="The name, exactly as the events spell it.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    config: Config = None,
) -> None:
    """Make the workers forget one underlying's window and clock, with no restart.

    It starts afresh from its next event. Published surfaces stay; `essvi restate` repairs a close.
    """
    if fault := name_fault(underlying):
        raise InputError(fault)
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    kafka = load_settings(config).kafka
    _require_input_topic(kafka)
    if not (yes or agrees(f"Forget the quotes held for {underlying}, and its event time?")):
        raise EssviError("nothing was reset; answer y, or give --yes")
    # In the log, it takes effect at one place however often that is read. Producers differ in how they
    # choose a partition, so each gets a copy.
    event = Reset(underlying, to_text(round(time.time() * SECOND)))
    send(kafka, [Message(underlying.encode(), msgspec.json.encode(event))], everywhere=True)
    print(
        f"The reset of {underlying} is in {kafka.input_topic}. The worker that holds that name logs "
        '"reset" when it reads that far; if none does, check the spelling.',
        file=sys.stderr,
    )


def _require_input_topic(kafka: KafkaSettings) -> None:
    """Sending would create it, and so hide that the settings are not the workers'."""
    with clients.admin(kafka) as admin:
        try:
            exists = admin.describe_topics([kafka.input_topic])[0]["partitions"]
        except KafkaError as error:
            raise EssviError(f"cannot ask Kafka for the topic {kafka.input_topic} ({error})") from None
    if not exists:
        raise EssviError(
            f"this user sees no topic {kafka.input_topic}: give the workers' settings in --config"
        )
