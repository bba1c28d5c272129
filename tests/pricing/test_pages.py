import pytest

from essvi import Surface
from tests.client.store import Store, ago
from tests.pricing import pages


def test_the_test_vectors_are_true():
    for document, rows in pages.vectors():
        surface = Surface.from_json(document)
        for option, expected in rows:
            assert pages.figures(surface, *option) == pytest.approx(expected, rel=0, abs=1e-12)


@pytest.mark.integration
def test_the_python_examples_run(tmp_path, capsys):
    with Store(tmp_path) as store:
        store.publish("SPX", ago(0), spot=6000.0)
        for block in pages.code_blocks("pricing.md", "python"):
            code = block.replace("redis://127.0.0.1:6379/0", store.url).replace("timeout=600", "timeout=0")
            exec(code.replace("max_age=60", "max_age=6000"), {})
            assert capsys.readouterr().out
