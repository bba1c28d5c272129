"""Structured logs: a fixed message, and fields. No input can flood them or break a line."""

import json
import logging
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

from essvi.settings.service import LogSettings

_BURST = 10
_PERIOD = 60.0
"""Warnings from one line of code, in so many seconds. A judgement: enough to see a pattern by."""
_MAX_FIELD = 500
"""Characters in a message or a field. A judgement: room for a broker's refusal, not for a whole record."""


class Log:
    """`log.info("joined", partitions=[0, 1])`."""

    def __init__(self, name: str) -> None:
        self._logger = logging.getLogger(name)

    def _write(self, level: int, message: str, fields: dict[str, object], trace: bool = False) -> None:
        self._logger.log(level, message, extra={"fields": fields}, exc_info=trace, stacklevel=3)

    def debug(self, message: str, **fields: object) -> None:
        self._write(logging.DEBUG, message, fields)

    def info(self, message: str, **fields: object) -> None:
        self._write(logging.INFO, message, fields)

    def warning(self, message: str, **fields: object) -> None:
        self._write(logging.WARNING, message, fields)

    def error(self, message: str, **fields: object) -> None:
        self._write(logging.ERROR, message, fields)

    def exception(self, message: str, **fields: object) -> None:
        self._write(logging.ERROR, message, fields, trace=True)


class FloodLimit(logging.Filter):
    """Passes ten warnings or errors a minute from each line of code. The next says how many were held."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._periods: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        origin, now = (record.pathname, record.lineno), self._clock()
        start, seen = self._periods.get(origin, (now, 0))
        if now - start >= _PERIOD:
            if seen > _BURST:
                record.fields = getattr(record, "fields", {}) | {"suppressed": seen - _BURST}
            start, seen = now, 0
        self._periods[origin] = (start, seen + 1)
        return seen < _BURST


class LineFormat(logging.Formatter):
    """One line of ASCII a record."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        when, level = when.replace("+00:00", "Z"), record.levelname.lower()
        message = record.getMessage()[:_MAX_FIELD]
        fields = {
            name: value[:_MAX_FIELD] if isinstance(value, str) else value
            for name, value in getattr(record, "fields", {}).items()
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": when, "level": level, "logger": record.name, "message": message}
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([when, f"{level:7}", json.dumps(message)[1:-1], *pairs])


def configure(settings: LogSettings) -> None:
    """Sends the worker's log, and the libraries' warnings, to standard error."""
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormat(as_json))
    handler.addFilter(FloodLimit())
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    # Libraries stay at warning: at debug they would log what they send, credentials included.
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("essvi").setLevel(level)
    # It warns whenever its thread has waited 0.1 s for a core, which is usual during a crowded close.
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)
    logging.captureWarnings(True)
