"""`essvi run`."""

from essvi.cli.common.options import Config
from essvi.service.worker import Worker, run_until_signalled
from essvi.settings import load_settings


def command(config: Config = None) -> None:
    """Run the worker: events in from Kafka, surfaces out to Kafka and Redis, until SIGTERM or Ctrl-C."""
    run_until_signalled(Worker(load_settings(config)))
