"""What the manual prints, for the tests that keep it true."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def vectors():
    """Each document, with its rows: ((strike, t, right, spot), [forward, discount, vol, price, refined])."""
    _, *sections = (ROOT / "docs/other-languages.md").read_text("utf-8").split("```json\n")
    assert len(sections) == 2
    for section in sections:
        lines = re.findall(r"^\| (\d.*) \|$", section, re.MULTILINE)
        rows = [[cell if cell in "CP" else float(cell) for cell in line.split(" | ")] for line in lines]
        assert len(rows) >= 6
        yield section.partition("```")[0], [(row[:4], row[4:]) for row in rows]


def figures(surface, strike, t, right, spot):
    """A row's figures by the library; the last only if the surface is refined."""
    prices = [pricer.price(strike, t, right, spot) for pricer in (surface, surface.refined) if pricer]
    return [surface.forward(t, spot), surface.discount(t), surface.implied_vol(strike, t, spot), *prices]
