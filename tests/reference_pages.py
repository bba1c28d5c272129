"""The parts of docs/ that come from the models. `make schemas` writes them; a test keeps them current."""

import json
from datetime import timedelta
from pathlib import Path
from typing import Literal, get_args, get_origin

import msgspec
from pydantic import SecretStr

from essvi.document import SurfaceDocument
from essvi.keys import StatusDocument
from essvi.market.wire.events import Event
from essvi.settings import Settings
from essvi.settings.bridge import SourceSettings
from tests import api_reference

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARKER = "<!-- The rest is written by `make schemas`. -->\n"
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def spelled(value):
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        size, unit = next((n, u) for n, u in ((3600, "h"), (60, "m"), (1, "s")) if seconds % n == 0)
        value = f"{seconds / size:g}{unit}"
    value = value.get_secret_value() if isinstance(value, SecretStr) else value
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def settings_tables():
    lines = []
    for name, section in Settings():
        if name == "underlyings":
            continue
        kind, title = (SourceSettings, f"[{name}]") if name == "sources" else (type(section), name)
        lines += ["", f"## [{title}]", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in kind.model_fields.items():
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            others = [spelled(choice) for choice in choices if choice != field.default]
            meaning = field.description + (f" Or {', '.join(others)}." if others else "")
            lines.append(
                f"| `{key}` | {'required' if field.is_required() else spelled(field.default)} | {meaning} |"
            )
    return "\n".join(lines) + "\n"


def pages():
    schemas = {
        "events": msgspec.json.schema(Event | list[Event]),
        "surface": SurfaceDocument.model_json_schema(),
        "status": StatusDocument.model_json_schema(),
    }
    for name, schema in schemas.items():
        yield (
            DOCS / "schemas" / f"{name}.json",
            json.dumps(DIALECT | schema, indent=1, ensure_ascii=False) + "\n",
        )
    yield api_reference.PAGE, api_reference.page()
    settings = DOCS / "settings.md"
    yield settings, settings.read_text("utf-8").partition(MARKER)[0] + MARKER + settings_tables()


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
