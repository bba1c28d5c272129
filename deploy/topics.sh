#!/bin/sh
# Creates the worker's four topics, and leaves any that exist as they are. Arguments go to Kafka's tool:
#
#     PARTITIONS=12 REPLICAS=3 deploy/topics.sh --bootstrap-server kafka:9092 [--command-config FILE]
set -eu

partitions="${PARTITIONS:-12}"
replicas="${REPLICAS:-3}"
day=86400000

create() {
    "${KAFKA_TOPICS:-kafka-topics.sh}" --create --if-not-exists --replication-factor "$replicas" \
        --config min.insync.replicas=$((replicas > 2 ? 2 : 1)) "$@"
}

# Workers that were down resume from here, so this is the longest outage that loses no close.
# Records above 1 MiB are let in so that they become dead letters instead of producer errors.
# The broker's own stamp on each record is a witness against a producer whose clock runs ahead.
create "$@" --topic market-events --partitions "$partitions" \
    --config retention.ms=$((7 * day)) --config retention.bytes=-1 --config max.message.bytes=8388608 \
    --config message.timestamp.type=LogAppendTime

# The record. An empty Redis is refilled from it, so it must not be compacted.
create "$@" --topic essvi-surfaces --partitions "$partitions" \
    --config retention.ms=$((30 * day)) --config retention.bytes=-1

create "$@" --topic essvi-dead-letters --partitions 1 --config retention.ms=$((14 * day))

# Each underlying's last snapshot, kept for ever. A new owner reads it all, and small segments compact
# sooner: these are the smallest that Confluent Cloud allows.
create "$@" --topic essvi-state --partitions "$partitions" \
    --config cleanup.policy=compact --config segment.bytes=52428800
