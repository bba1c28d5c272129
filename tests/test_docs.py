import json
import re

import jsonschema
import msgspec
import pytest

from essvi.engine.fit.reasons import DROP_REASONS, FAILURE_REASONS, QUALITY_REASONS
from essvi.engine.outcomes import REFUSAL_REASONS
from essvi.market.wire.decode import decode, validate
from essvi.market.wire.events import EVENT_NAMES
from tests.chains import Chain
from tests.reference_pages import DOCS, pages

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def schema(name):
    return json.loads((DOCS / "schemas" / f"{name}.json").read_text("utf-8"))


def test_the_generated_pages_are_current():
    assert [path.name for path, text in pages() if path.read_text("utf-8") != text] == []


def test_the_schemas_accept_what_the_worker_reads_and_writes():
    chain = Chain(days=(30,))
    jsonschema.validate(msgspec.to_builtins(chain.events()), schema("events"))
    jsonschema.validate(json.loads(chain.fit(refine="always").model_dump_json()), schema("surface"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"type": "spot", "underlying": "X", "ts": 1, "price": -1}, schema("events"))


def test_the_example_events_are_valid():
    examples = re.findall(r'^\{"type".*', (DOCS / "events.md").read_text("utf-8"), re.MULTILINE)
    assert len({type(validate(json.loads(line))) for line in examples}) == len(EVENT_NAMES)
    assert all(decode(line.encode()) for line in examples)


def test_every_reason_is_explained():
    text = "".join((DOCS / name).read_text("utf-8") for name in ("events.md", "surface.md"))
    reasons = (*REFUSAL_REASONS, *FAILURE_REASONS, *QUALITY_REASONS, *DROP_REASONS)
    assert [reason for reason in reasons if f"`{reason}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
