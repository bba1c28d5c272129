import json

from essvi.validation.rivals import models
from tests.chains import Chain
from tests.cli.running import essvi, lines  # noqa: F401

# ruff: noqa: F811

EVENTS = lines(Chain(days=(30, 90)).events())


def broken(*_):
    raise ZeroDivisionError("planted")


def test_every_model_is_a_row(essvi):
    code, out, _ = essvi("compare - --json --model all", EVENTS)
    table = json.loads(out)
    rows = {row["model"]: row for row in table["models"]}
    assert (code, table["options"], list(rows)) == (0, 38, list(models.MODELS))
    assert [rows[name]["parameters"] for name in ("essvi", "ssvi", "sequential", "cpt")] == [6, 5, 6, 14]
    for name in ("essvi", "essvi-mm", "ssvi", "sequential", "recipe"):  # each holds the true surface
        assert rows[name]["mean_error_bp"] < 0.05
        assert (rows[name]["inside_spread"], rows[name]["violations"]) == (1.0, 0)


def test_a_model_that_fails_is_a_row_that_says_why(essvi, monkeypatch):
    monkeypatch.setattr(models, "fit_cpt", broken)
    code, out, _ = essvi("compare - -m cpt,SSVI", EVENTS)
    *_, cpt, ssvi = out.splitlines()
    assert code == 0
    assert cpt.endswith("FAILED: ZeroDivisionError: planted")
    assert ssvi.split()[:2] == ["SSVI", "5"]
    assert essvi("compare - -m cpt", EVENTS)[0] == 1


def test_an_unknown_model_is_refused_with_the_choices(essvi):
    code, out, err = essvi("compare - -m heston", EVENTS)
    assert (code, out) == (2, "")
    assert "'heston'" in err
    assert "sequential" in err
