"""A kernel's cache is used until any source that is compiled into it changes."""

import os
import subprocess
import sys

SOURCES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "inner": "from essvi.compiled import kernel\nfrom toy.constants import STEP\n"
    "@kernel\ndef add(x):\n    return x + STEP\n",
    "outer": "from essvi.compiled import kernel\nfrom toy import (\n    inner,\n)\n"
    "@kernel\ndef twice(x):\n    return 2 * inner.add(x)\n",
    "unrelated": "",
}
RUN = "from toy.outer import twice; print(twice(1), 'cached' if twice.stats.cache_hits else 'compiled')"


def test_a_change_in_another_file_recompiles(tmp_path):
    def run(**changes):
        for name, source in changes.items():
            (tmp_path / "toy" / f"{name}.py").write_text(source)
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    (tmp_path / "toy").mkdir()
    assert run(**SOURCES) == "4 compiled"
    assert run(unrelated="X = 1\n") == "4 cached"
    assert run(inner=SOURCES["inner"].replace("+", "-")) == "0 compiled"
    assert run(constants="STEP = 5\n") == "-8 compiled"
