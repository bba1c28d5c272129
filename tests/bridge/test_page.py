"""docs/bridge.md agrees with the code."""

import re
import tomllib
from pathlib import Path

from essvi.bridge.metrics import BridgeMetrics
from essvi.bridge.translation import DEAD_LETTER_REASONS, registry_of, translators
from essvi.settings import Settings
from tests.bridge.sources import QUOTE, TS

PAGE = (Path(__file__).parents[2] / "docs/bridge.md").read_text("utf-8")
EXAMPLES = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def first_cells(header):
    table = PAGE.partition(header)[2].partition("\n\n")[0]
    return re.findall(r"^\| `(\w+)", table, re.MULTILINE)


def test_every_example_starts_and_the_first_maps_the_messages_beside_it():
    made = []
    for example in EXAMPLES:
        data = tomllib.loads(example)
        if "bridge" in data:
            data["bridge"]["registry_password"] = "from the environment"
        settings = Settings.model_validate(data)
        made.append(translators(settings, registry_of(settings)))
    quote, spot = (message.encode() for message in re.findall(r"#.*?(\{.*)", EXAMPLES[0]))
    (quoted,) = made[0]["nbbo"].translate(0, None, quote)
    (level,) = made[0]["index-levels"].translate(0, b"I:SPX", spot)
    assert (quoted.underlying, quoted.ts, quoted.bid) == ("SPX", TS, QUOTE["bid"])
    assert (level.underlying, level.ts, level.price) == ("SPX", TS, 6000.5)


def test_it_lists_every_reason_and_every_metric():
    assert tuple(first_cells("| `reason` |")) == DEAD_LETTER_REASONS
    families = [f for f in BridgeMetrics(["t"]).registry.collect() if f.name.startswith("essvi_bridge_")]
    names = {f.name.removeprefix("essvi_bridge_") + "_total" * (f.type == "counter") for f in families}
    assert set(first_cells("| Metric, after")) == names
