"""The worker around the engine: Kafka in and out, Redis, metrics and health."""
