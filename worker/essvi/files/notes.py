"""What reading a file has to tell its user."""

from dataclasses import dataclass, field

from essvi.text import counted

MOST_SHOWN = 20
"""Bad rows that are named one by one: about a screenful."""
FROM_THE_FILE = "Reading the file: "
"""Begins each note of a surface that comes from here."""


@dataclass
class Notes:
    """The assumptions made about one file, and its bad rows."""

    assumptions: list[str] = field(default_factory=list)
    bad_rows: list[tuple[int, str]] = field(default_factory=list)
    """Place and cause of the earliest few."""
    bad_count: int = 0
    guessed_encoding: bool = False
    unit: str = "line"
    """What a place counts: lines, rows or records."""
    unused: dict[int, str] = field(default_factory=dict)
    """By place in the header, the role of a column of prices that gave way to a better kind."""
    scales: dict[str, float] = field(default_factory=dict)
    """By role, what a column's numbers were divided by."""

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def reject(self, place: int, cause: str) -> None:
        self.bad_count += 1
        if len(self.bad_rows) < MOST_SHOWN or place < self.bad_rows[-1][0]:
            self.bad_rows = sorted([*self.bad_rows, (place, cause)])[:MOST_SHOWN]

    def problems(self) -> list[str]:
        lines = [f"{self.unit} {place}: {cause}" for place, cause in self.bad_rows]
        if more := self.bad_count - len(lines):
            lines.append(f"and {counted(more, 'more bad row')}")
        return lines
