"""Reading the settings file and the environment."""

import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from essvi import text
from essvi.errors import InputError
from essvi.names import name_fault
from essvi.settings.bridge import BridgeSettings, SourceSettings
from essvi.settings.market import Limits, MarketSettings
from essvi.settings.service import ServiceSettings

_PREFIX = "ESSVI_"


class Settings(ServiceSettings):
    """Every section."""

    limits: Limits = Limits()
    defaults: MarketSettings = MarketSettings()
    underlyings: dict[str, MarketSettings] = {}
    bridge: BridgeSettings = BridgeSettings()
    sources: tuple[SourceSettings, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _inherit_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        defaults, named = data.get("defaults", {}), data.get("underlyings", {})
        if not (isinstance(defaults, dict) and isinstance(named, dict)):
            return data
        merged = {name: defaults | own if isinstance(own, dict) else own for name, own in named.items()}
        return data | {"underlyings": merged}

    @field_validator("underlyings")
    @classmethod
    def _valid_names(cls, named: dict[str, MarketSettings]) -> dict[str, MarketSettings]:
        for name in named:
            if fault := name_fault(name):
                raise ValueError(f"{name!r}: {fault}")
        return named

    @field_validator("sources", mode="before")
    @classmethod
    def _array_of_tables(cls, sources: Any) -> Any:
        if isinstance(sources, dict):
            raise ValueError("write [[sources]], with two brackets, in the settings file")
        return sources

    def market(self, underlying: str) -> MarketSettings:
        return self.underlyings.get(underlying, self.defaults)


def load_settings(path: Path | str | None = None, environ: Mapping[str, str] | None = None) -> Settings:
    """The file, if any, under ESSVI_SECTION__KEY variables. Raises `InputError`, which shows no secret."""
    data = {} if path is None else _read(Path(path))
    for variable, value in (os.environ if environ is None else environ).items():
        # Kubernetes injects ESSVI_PORT and the like for a Service of that name; ours all have a section.
        if variable.startswith(_PREFIX) and "__" in variable:
            _override(data, variable, value)
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
        inherited = {(f["loc"][1:], f["msg"]) for f in faults if f["loc"][:1] == ("defaults",)}
        repeats = [
            f for f in faults if f["loc"][:1] == ("underlyings",) and (f["loc"][2:], f["msg"]) in inherited
        ]
        lines = [_describe(f) for f in faults if f not in repeats]
        raise InputError("bad settings: " + "; ".join(lines)) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text.decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"the settings file {path} is not valid TOML: {error}") from None


def _override(data: dict[str, Any], variable: str, value: str) -> None:
    *tables, key = variable.removeprefix(_PREFIX).split("__")
    for depth, table in enumerate(tables):
        is_underlying = depth == 1 and tables[0].lower() == "underlyings"
        known = [name for name in data if name.lower() == table.lower()]
        name = table if is_underlying and (table in data or not known) else (known or [table.lower()])[0]
        data = data.setdefault(name, {})
        if not isinstance(data, dict):
            raise InputError(f"bad settings: {variable} treats `{name}` as a section, which it is not")
    data[key.lower()] = value


def _describe(fault: ErrorDetails) -> str:
    location = [str(part) for part in fault["loc"]]
    where = ".".join(location)
    if fault["type"] != "extra_forbidden":
        return f"{where}: {fault['msg'].removeprefix('Value error, ')}"
    section: type[BaseModel] = Settings
    if location[0] == "sources":
        section = SourceSettings
    elif len(location) > 1:
        section = type(getattr(Settings(), location[0].replace("underlyings", "defaults")))
    near = get_close_matches(location[-1], section.model_fields, n=1)
    return f"unknown key {where}" + (f" (did you mean {near[0]}?)" if near else "")
