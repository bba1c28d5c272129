"""`essvi price`, through the real entry point."""

import gzip
import io
import json
import sys
from datetime import timedelta

import pytest

from essvi import Surface
from essvi.cli.app import main
from tests.chains import Chain
from tests.client.store import Store, ago
from tests.pricing.surfaces import AS_OF, document, on_futures, refined_text, surface, text

ACME = surface()


@pytest.fixture
def price(monkeypatch, capsys, tmp_path):
    """Runs the command in a folder that holds acme.json; returns the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "acme.json").write_text(text())

    def run(line):
        monkeypatch.setattr(sys, "argv", ["essvi", "price", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def rows(outcome):
    code, out, err = outcome
    assert code == 0, err
    return [json.loads(line) for line in out.splitlines()]


def test_the_table_has_both_rights_at_the_forward_by_default(price):
    code, out, err = price("acme.json --expiry 1")
    assert (code, err) == (0, "")
    assert "ACME intraday as of 2026-03-02T21:00:00Z" in out
    assert out.count(f"{ACME.price(ACME.forward(1), 1, 'C'):.7g}") == 2


def test_json_has_the_figures_of_the_library(price):
    low, _, wing = rows(
        price("acme.json -t 0.5 -k 90 -k 95 --delta -0.1 -r put --spot 98 --sticky moneyness --json")
    )
    assert vars(ACME.greeks(90, 0.5, "P", 98, sticky="moneyness")).items() <= low.items()
    assert wing["strike"] == ACME.strike_from_delta(-0.1, 0.5, 98)


@pytest.mark.parametrize("day", [("2026-04-01", 30), ("2026-04-03", 32)])
def test_every_spelling_of_an_expiry_means_the_same(price, day):
    date, days = day
    for expiry in (date, f"{date}T21:00:00Z", f"{date}T17:00-04:00", f"{days}d", days / 365):
        [row] = rows(price(f"acme.json -t {expiry} -r C --json"))
        assert (row["t"], row["expiry"]) == (pytest.approx(days / 365, rel=1e-14), f"{date}T21:00:00Z")


def test_a_date_with_two_expiries_is_not_guessed(price, tmp_path):
    (tmp_path / "two.json").write_text(text(days=(7, 29.75, 30, 365)))
    code, _, err = price("two.json -t 2026-04-01")
    assert code == 2
    assert "2026-04-01T15:00:00Z or 2026-04-01T21:00:00Z" in err


def test_files_as_people_save_them(price, tmp_path, monkeypatch):
    expected, pretty = rows(price("acme.json -t 1 --json")), json.dumps(document(), indent=2)
    for data in (pretty.encode("utf-16"), pretty.encode("utf-8-sig"), gzip.compress(pretty.encode())):
        (tmp_path / "saved").write_bytes(data)
        assert rows(price("saved -t 1 --json")) == expected
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pretty.encode())))
    assert rows(price("- -t 1 --json")) == expected


def test_a_replay_gives_its_newest_surface_or_a_close(price, tmp_path):
    lines = [text(as_of=AS_OF + timedelta(days=1)), text(status="final"), text("OTHER")]
    (tmp_path / "day.jsonl").write_text("\r\n".join(lines))
    assert "'ACME', 'OTHER': choose with --underlying" in price("day.jsonl -t 1")[2]
    chosen = "day.jsonl -t 1 --underlying ACME --json"
    assert rows(price(chosen))[0]["as_of"] == "2026-03-03T21:00:00Z"
    assert rows(price(f"{chosen} --close 2026-03-02"))[0]["status"] == "final"
    assert price(f"{chosen} --close 2026-03-03")[0] == 1


def test_refined(price, tmp_path):
    (tmp_path / "refined.json").write_text(refined_text())
    [row] = rows(price("refined.json -t 1 -k 90 -r P --refined --json"))
    assert row["price"] == pytest.approx(
        Surface.from_json(refined_text()).refined.price(90, 1, "P"), abs=1e-10
    )
    assert abs(row["price"] - ACME.price(90, 1, "P")) > 0.01


def test_cautions_go_to_stderr_as_plain_text(price, tmp_path):
    quality = {"state": "degraded", "notes": ["\x1b[2J[red]thin"]}
    (tmp_path / "thin.json").write_text(text("\x1b[1mX", spot=None, quality=quality, exercise="american"))
    code, out, err = price("thin.json -t 2 --exercise european")
    assert code == 0
    assert all(word in err for word in ("[red]thin", "American", "no spot", "extrapolated"))
    assert "\x1b" not in out + err


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("-t 1", 2, "name an underlying"),
        ("absent.json -t 1", 2, "cannot read absent.json"),
        ("chain.csv -t 1", 2, "essvi fit"),
        ("empty.json -t 1", 2, "is empty"),
        ("newer.json -t 1", 2, "line 2: the surface has schema 3"),
        ("acme.json -t June", 2, "--expiry 'June' is not"),
        ("acme.json -t 20260619", 2, "write a date as"),
        ("acme.json -t nan", 2, "not nan"),
        ("acme.json -t 2026-06-19T16:00", 2, "time zone"),
        ("acme.json -t 2026-01-01", 2, "before the surface"),
        ("acme.json -t 1 -k 0", 2, "--strike must be positive"),
        ("acme.json -t 1 -r X", 2, "right must be"),
        ("acme.json -t 1 -r P --delta 0.25", 2, "contradicts"),
        ("acme.json -t 1 --max-age soon", 2, "--max-age"),
        ("acme.json -t 1 --max-age 60", 1, "stale"),
        ("acme.json -t 1 --refined", 1, "no refined block"),
    ],
)
def test_a_mistake_gets_one_clear_line(price, tmp_path, line, code, cause):
    files = {"chain.csv": "strike,bid\n", "empty.json": "\n", "newer.json": f"{text()}\n{text(schema=3)}"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    outcome = price(line)
    assert (outcome[0], outcome[1], outcome[2].count("\n")) == (code, "", 1)
    assert cause in outcome[2]


@pytest.mark.integration
def test_from_redis_with_the_credentials_of_the_settings(price, tmp_path, monkeypatch):
    with Store(tmp_path) as store:
        store.publish("ACME", AS_OF, status="final")
        store.publish("ACME", ago(1000), spot=120.0)
        assert rows(price(f"ACME -t 1 --json --redis {store.url}"))[0]["spot"] == 120
        store.redis.config_set("requirepass", "hunter2")
        (tmp_path / "essvi.toml").write_text(f'[redis]\nurl = "{store.url}"')
        monkeypatch.setenv("ESSVI_REDIS__PASSWORD", "hunter2")
        assert rows(price("ACME -t 1 --json -c essvi.toml --close 2026-03-02"))[0]["spot"] == 100
        failures = {
            "ACME --max-age 5m": "stale",
            "GHOST": "no surface",
            f"ACME --redis {store.url}": "refused",
        }
        for line, cause in failures.items():
            code, _, err = price(f"{line} -t 1 -c essvi.toml")
            assert (code, cause in err) == (1, True)


def test_an_american_surface_is_priced_as_american_unless_told_otherwise(price, tmp_path):
    (tmp_path / "stock.json").write_text(text(exercise="american"))
    for flag, exercise in (("", "american"), ("--exercise european", "european")):
        outcome = price(f"stock.json -t 1 -k 120 -r P --json {flag}")
        [row] = rows(outcome)
        assert (row["exercise"], "American" in outcome[2]) == (exercise, bool(flag))
        assert row["price"] == pytest.approx(ACME.price(120, 1, "P", exercise=exercise))
    assert rows(price("acme.json -t 1 -k 120 -r P --json --exercise american"))[0]["price"] > row["price"] + 1


def test_an_expiry_that_was_dropped_for_a_conflict_is_named(price, tmp_path):
    chain = Chain(days=(28, 35, 42, 63, 91), vols=(0.3, 0.2, 0.2, 0.2, 0.2))
    (tmp_path / "gap.json").write_text(chain.fit().model_dump_json())
    assert price("gap.json -t 2026-04-01")[2].count("2026-04-01T21:00:00Z conflicts with the others") == 1
    assert "left out of the fit, so its prices" not in price("gap.json -t 2026-04-08")[2]


def test_a_date_between_two_futures_is_called_an_interpolation(price, tmp_path):
    (tmp_path / "vol.json").write_text(on_futures())
    assert ["interpolation" in price(f"vol.json -t {day}")[2] for day in ("30d", "2026-03-22")] == [
        True,
        False,
    ]


def test_the_highest_revision_is_priced_unless_another_is_asked_for(price, tmp_path):
    finals = (text(status="final", spot=spot, revision=n) for n, spot in ((2, 102.0), (1, 101.0)))
    (tmp_path / "finals.json").write_text("\n".join(finals))
    for flags, spot in (("", 102), ("--close 2026-03-02 --revision 1", 101)):
        assert rows(price(f"finals.json -t 1 --json {flags}"))[0]["spot"] == spot
    assert "no revision 3 of the close" in price("finals.json -t 1 --close 2026-03-02 --revision 3")[2]
    assert price("finals.json -t 1 --revision 1")[0] == 2
