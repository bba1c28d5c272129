"""`essvi doctor`."""

import logging
import time
from collections import Counter
from itertools import chain

import typer

from essvi.cli.common.options import Config
from essvi.doctor.bridge import check_bridge
from essvi.doctor.broker import check_kafka
from essvi.doctor.findings import fault, ok
from essvi.doctor.local import check_markets, check_metrics
from essvi.doctor.store import check_redis
from essvi.errors import InputError
from essvi.settings import load_settings
from essvi.times import SECOND


def command(config: Config = None) -> None:
    """Check the settings, the broker, the topics, permissions and Redis, and print each next close.

    Each fault comes with its remedy, and makes the exit code 1. It creates no topic and writes no key.
    """
    logging.getLogger().addHandler(logging.NullHandler())  # the findings stand for the libraries' retries
    try:
        settings = load_settings(config)
    except InputError as error:
        where = f"{config}, or in " if config else ""
        remedy = f"correct it in {where}the ESSVI_SECTION__KEY variables; docs/settings.md lists every key"
        print(fault("settings", str(error).removeprefix("bad settings: "), remedy))
        raise typer.Exit(error.exit_code) from None
    levels: Counter[str] = Counter()
    for finding in chain(
        [ok("settings", f"read from {config or 'the defaults'} and the environment")],
        check_markets(settings, round(time.time() * SECOND)),
        check_metrics(settings.metrics),
        check_kafka(settings.kafka),
        check_redis(settings),
        check_bridge(settings),
    ):
        print(finding, flush=True)
        levels[finding.level] += 1
    print(f"\nFaults: {levels['fault']}. Warnings: {levels['warning']}.")
    raise typer.Exit(1 if levels["fault"] else 0)
