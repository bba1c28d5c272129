"""Running a command through the real entry point."""

import io
import sys

import msgspec
import pytest

from essvi.cli.app import main


@pytest.fixture
def essvi(monkeypatch, capsys, tmp_path):
    """Runs in an empty folder; returns the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["essvi", *(line.split() if isinstance(line, str) else line)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def lines(events):
    return msgspec.json.Encoder().encode_lines(events)
