"""What a check has to say."""

from dataclasses import dataclass
from typing import Literal

from essvi.text import printable


@dataclass(frozen=True)
class Finding:
    """A fault stops a worker or loses its results; a warning may. Both come with a remedy."""

    level: Literal["ok", "warning", "fault"]
    subject: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        level = self.level.upper() if self.level == "fault" else self.level
        line = f"{level:8} {printable(self.subject)}: {printable(self.text)}"
        return f"{line}\n{'':8} remedy: {printable(self.remedy)}" if self.remedy else line


def ok(subject: str, text: str) -> Finding:
    return Finding("ok", subject, text)


def warning(subject: str, text: str, remedy: str) -> Finding:
    return Finding("warning", subject, text, remedy)


def fault(subject: str, text: str, remedy: str) -> Finding:
    return Finding("fault", subject, text, remedy)


def from_error(subject: str, error: Exception, remedy: str) -> Finding:
    """The worker's own errors end in ": check …" where they know the remedy."""
    text, found, advice = str(error).rpartition(": check ")
    return fault(subject, text, f"check {advice}") if found else fault(subject, str(error), remedy)
