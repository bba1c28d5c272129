"""What every section of the settings shares."""

import json
import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_TERM = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(ms|s|m|h|d)\s*")


def parse_duration(value: object) -> timedelta:
    """Reads "500ms", "10s", "1h30m". A bare number other than 0 is refused, as it could mean any unit."""
    if isinstance(value, timedelta):
        return value
    text = str(value).strip().lower()
    if text != "0" and (not text or _TERM.sub("", text)):
        raise ValueError(
            f'{value!r} is not a duration; write a number and a unit, such as "10s", "5m" or "2h"'
        )
    seconds = sum(float(number) * _UNITS[unit] for number, unit in _TERM.findall(text))
    if seconds > 366 * _UNITS["d"]:
        raise ValueError(f"{value!r} is longer than a year")
    return timedelta(seconds=seconds)


def from_json(value: object) -> object:
    """A list as an environment variable spells it; anything else unchanged."""
    return json.loads(value) if isinstance(value, str) and value.lstrip().startswith("[") else value


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
PositiveDuration = Annotated[Duration, Field(gt=timedelta(0))]


def _file(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


File = Annotated[Path, AfterValidator(_file)]


class Section(BaseModel):
    """Immutable, and an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )
