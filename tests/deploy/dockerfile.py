"""Carries out the Dockerfile without a container engine: its steps, in a folder, with a clean environment."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from string import Template

from tests.deploy.tools import ROOT, run

_TO_REACH_THE_INDEX = re.compile(r"PIP_.*|HOME|SSL_CERT_.*|REQUESTS_CA_BUNDLE|\w+_PROXY", re.IGNORECASE)


def instructions():
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return [line.split(maxsplit=1) for line in text.splitlines() if line and not line.startswith("#")]


def _copy(source, target):
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)


class Image:
    """A new virtual environment stands in for the base image, and `prefix` for the PREFIX argument."""

    def __init__(self, directory):
        self.prefix, self._directory = directory / "opt", directory
        self._context, self._workdir = directory / "context", directory
        for allowed in re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
            _copy(ROOT / allowed, self._context / allowed)
        run(sys.executable, "-m", "venv", directory / "base")
        self.env = {"PATH": f"{directory}/base/bin:/usr/bin:/bin"}
        self.settings = {}
        for name, arguments in instructions():
            self._carry_out(name, arguments)
        shutil.rmtree(self._context)
        shutil.rmtree(self._workdir)

    def command(self, instruction):
        return json.loads(self.settings[instruction][self.settings[instruction].index("[") :])

    def _words(self, arguments):
        return shlex.split(Template(arguments).substitute(self.env, PREFIX=self.prefix))

    def _carry_out(self, name, arguments):
        if name == "ENV":
            self.env |= dict(word.split("=", 1) for word in self._words(arguments))
        elif name == "WORKDIR":
            self._workdir = self._directory / arguments.lstrip("/")
            self._workdir.mkdir()
        elif name == "RUN":
            network = {key: value for key, value in os.environ.items() if _TO_REACH_THE_INDEX.fullmatch(key)}
            variables = network | self.env | {"PREFIX": str(self.prefix)}
            run("/bin/sh", "-c", arguments, cwd=self._workdir, env=variables)
        elif name == "COPY" and arguments.startswith("--from"):
            assert self._words(arguments)[1:] == [str(self.prefix)] * 2
            for source in self.prefix.glob("venv/lib/*/site-packages/essvi/**/*.py"):
                os.utime(source, (0, 0))  # layers do not keep file times exactly
        elif name == "COPY":
            *sources, target = self._words(arguments)
            for source in sources:
                inside = Path(source).name if target.endswith("/") else ""
                _copy(self._context / source, self._workdir / target / inside)
        else:
            self.settings[name] = arguments
