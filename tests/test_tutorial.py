"""The tutorial's commands run as they are written, and print what it shows."""

import csv
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from essvi.demo.servers import Child
from essvi.market.wire.decode import validate
from essvi.market.wire.events import Quote
from essvi.validation.rivals.comparison import compare
from essvi.validation.rivals.models import MODELS
from tests.pricing.pages import ROOT, code_blocks
from tests.refined.markets import market

FOLDER = ROOT / "examples" / "tutorial"
PATIENCE = 300


def blocks():
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.DOTALL)


def output_of(command, patience=0):
    """Tries again while there is patience, as a reader does who is ahead of the worker."""
    deadline = time.monotonic() + patience
    while (done := subprocess.run(command, shell=True, capture_output=True, text=True)).returncode:
        assert time.monotonic() < deadline, f"{command}\n{done.stderr}"
        time.sleep(1)
    return done.stdout


def assert_begins_with(printed, shown):
    """Word for word, but a figure may differ by 0.2% or by 1 in its last digit."""
    words = printed.split()[: len(shown.split())]
    for word, expected in zip(words, shown.split(), strict=True):
        if word != expected:
            found, figure = (text.strip("[],%") for text in (word, expected))
            last_digit = 10.0 ** -len(figure.partition(".")[2])
            assert float(found) == pytest.approx(float(figure), rel=2e-3, abs=1.01 * last_digit), printed


@pytest.mark.integration
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "tutorial", ignore=shutil.ignore_patterns("*.toml")))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    printed = ""
    with ExitStack() as running:
        for language, text in blocks():
            if language == "sh" and "# leave it running" in text:
                running.enter_context(Child(shlex.split(text, comments=True), tmp_path / "running.log"))
                output_of("test -s tutorial.toml", PATIENCE)
            elif language == "sh":
                patience = PATIENCE if text.startswith("essvi price SIM") else 0
                printed = "".join(output_of(line, patience) for line in text.splitlines())
            elif language == "python":
                printed = output_of(shlex.join(["python", "-c", text]))
            elif language == "text":
                assert_begins_with(printed, text)
            elif language == "toml":
                assert text in Path("tutorial.toml").read_text()
            else:
                assert isinstance(validate(json.loads(text)), Quote)
    assert "SIM" in Path("report.html").read_text("utf-8")


def test_the_chain_is_what_its_script_makes():
    with (FOLDER / "chain.csv").open() as file:
        assert list(map(tuple, csv.reader(file))) == list(runpy.run_path(FOLDER / "make_chain.py")["rows"]())


def test_the_model_of_the_page_on_extending_can_be_compared(monkeypatch):
    monkeypatch.setitem(MODELS, "flat", None)  # so that it is taken out again
    exec(code_blocks("extending.md", "python")[-1], {})
    flat, essvi = compare(market(), ["flat", "essvi"])
    assert (flat.failure, flat.parameters, flat.violations) == (None, 1, 0)
    assert flat.rms_error_bp > essvi.rms_error_bp
