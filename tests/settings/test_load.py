from datetime import time, timedelta

import pytest

from essvi.errors import InputError
from essvi.settings import load_settings

TEXT = """# Zürich
[defaults]
window = "1h30m"
[underlyings.Btc]
calendar = "24/7"
close = "08:00"
lead = "all"
"""


def load(tmp_path, text=TEXT, environ=(), encoding="utf-8"):
    path = tmp_path / "essvi.toml"
    path.write_bytes(text.encode(encoding))
    return load_settings(path, dict(environ))


def test_an_underlying_inherits_the_defaults(tmp_path):
    settings = load(tmp_path)
    market = settings.market("Btc")
    assert (market.window, market.close, market.lead) == (timedelta(minutes=90), time(8), "all")
    assert settings.market("other") == settings.defaults


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n"), encoding=encoding) == load(tmp_path)


def test_the_environment_overrides_the_file(tmp_path):
    environ = {
        "ESSVI_METRICS__PORT": "1234",
        "ESSVI_DEFAULTS__WINDOW": "5m",
        "ESSVI_UNDERLYINGS__BTC__RATE": "0.01",
        "ESSVI_UNDERLYINGS__NDX__WEIGHTS": "vega",
        "ESSVI_PORT": "tcp://set.by.kubernetes",
    }
    settings = load(tmp_path, environ=environ)
    assert (settings.metrics.port, settings.market("NDX").weights) == (1234, "vega")
    assert (settings.market("Btc").window, settings.market("Btc").rate) == (timedelta(minutes=5), 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults]\nwindw = '5m'", r"unknown key defaults.windw \(did you mean window\?\)$"),
        ("[defaults]\nwindw = '5m'\n[underlyings.A]", r"^bad settings: unknown key defaults.windw[^;]*$"),
        ("[underlyings.A]\nleed = '5m'", "unknown key underlyings.A.leed"),
        ("[kafak]", r"unknown key kafak \(did you mean kafka"),
        ("[defaults]\nwindow = 10", "defaults.window: 10 is not a duration"),
        ("[defaults]\nevery = '0s'", "defaults.every"),
        ("[defaults]\ncalendar = 'NYC'", "defaults.calendar: 'NYC' is neither"),
        ("[defaults]\nclose = '25:00'", "defaults.close"),
        ("[defaults]\nrate = 4", "defaults.rate"),
        ("[underlyings.'a{b']", "brace"),
        ("defaults = 3", "defaults"),
        ("[defaults", "not valid TOML.*end of document"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_an_unknown_variable_is_named_without_its_value():
    with pytest.raises(InputError, match=r"unknown key redis\.uri") as caught:
        load_settings(None, {"ESSVI_REDIS__URI": "redis://:hunter2@127.0.0.1"})
    assert "hunter2" not in str(caught.value)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        load_settings(tmp_path / "absent.toml")
