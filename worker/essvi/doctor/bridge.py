"""The bridge: its sources, the schema registry, and what the first messages map to. Nothing is written."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from kafka import errors

from essvi.bridge.sampling import Sample, sample_sources
from essvi.bridge.translation import bridge_group, registry_of, translators
from essvi.doctor.broker import check_group, check_transactions
from essvi.doctor.findings import Finding, fault, from_error, ok, warning
from essvi.doctor.topics import grant
from essvi.errors import EssviError
from essvi.service.deadline import Overdue, Runner
from essvi.service.kafka import clients
from essvi.settings import Settings
from essvi.text import counted

_MESSAGES = 100
"""Sampled of each source. A judgement: enough that a few bad records do not pass for a bad mapping."""
_DRY_RUN = "`essvi bridge --dry-run` shows more"


def check_bridge(settings: Settings) -> Iterator[Finding]:
    """Nothing if there are no sources."""
    if not settings.sources:
        return
    try:
        registry = registry_of(settings)
        translators(settings, registry)
        yield from _check_waiting(settings)
        if registry:
            registry.check()
            yield ok("schema registry", f"answers at {registry.url}")
        yield from map(judge_sample, sample_sources(settings, registry, _MESSAGES))
        seconds = 4 * settings.kafka.connect_timeout.total_seconds()  # two connections, and their requests
        yield from Runner("doctor").call(partial(_check_access, settings), seconds)
    except EssviError as error:
        yield from_error("bridge", error, "correct [[sources]] or [bridge]; docs/bridge.md lists every key")
    except (errors.KafkaError, Overdue) as error:
        yield fault("bridge", f"a request failed ({error})", "mend Kafka's faults above first")


def _check_waiting(settings: Settings) -> Iterator[Finding]:
    lateness = min(market.lateness for market in (settings.defaults, *settings.underlyings.values()))
    if settings.bridge.max_wait >= lateness:
        text = "max_wait is not below every lateness, so a worker may close while events wait in the bridge"
        yield warning("bridge", text, "lower bridge.max_wait, or raise lateness")


def judge_sample(sample: Sample) -> Finding:
    if sample.refusals:
        origin, first = sample.refusals[0]
        share = (
            f"{len(sample.refusals):,} of the first {len(sample.refusals) + len(sample.events):,} messages"
        )
        level = fault if len(sample.refusals) >= len(sample.events) else warning
        text = f"{share} would be dead letters; at {origin}: {first.detail}"
        return level(sample.name, text, f"correct the source's table; {_DRY_RUN}")
    if not sample.records:
        return warning(sample.name, "its topic is empty, so the mapping was not tried", "start its producer")
    if not sample.events:
        text = f"it is about none of the first {counted(sample.records, 'record')}"
        return warning(sample.name, text, "check its `where` or `preset`")
    if empty := sample.never_filled():
        return warning(sample.name, f"`{empty[0]}` had no value in any event", f"check its path; {_DRY_RUN}")
    return ok(sample.name, f"{counted(sample.records, 'record')} gave {counted(len(sample.events), 'event')}")


def _check_access(settings: Settings) -> list[Finding]:
    """What the bridge needs beyond what a worker does. The samples have shown that it may read."""
    kafka = settings.kafka.model_copy(update={"group_id": bridge_group(settings)})
    with clients.admin(kafka) as admin:
        findings = [check_group(admin, kafka, [source.topic for source in settings.sources])]
        allowed = admin.describe_topics([kafka.input_topic])[0]["authorized_operations"]
    if allowed and "WRITE" not in allowed:
        remedy = grant(kafka, ["Write"], "--topic", kafka.input_topic)
        findings.append(fault("bridge", f"this user may not write {kafka.input_topic}", remedy))
    return [*findings, replace(check_transactions(kafka), subject="the bridge's transactions")]
