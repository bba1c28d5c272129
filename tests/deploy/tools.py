"""The validators, and the files they check."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"

_PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ["PATH"], str(ROOT / ".cache/tools/bin")]
)


def require(condition, message):
    """Skips the test, or fails it under CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)


def tool(name):
    path = shutil.which(name, path=_PATH)
    require(path, f"{name} is missing: install the dev extra, and run deploy/install-tools.sh")
    return path


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def rules():
    return [rule for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


def dashboard():
    return json.loads((DEPLOY / "grafana/dashboards/essvi.json").read_text())
