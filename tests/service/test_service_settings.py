import pytest

from essvi.errors import InputError
from essvi.settings import load_settings


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"KAFKA__BOOTSTRAP_SERVERS": "kafka://user:secret@host:9092"}, "host:port"),
        ({"KAFKA__BOOTSTRAP_SERVERS": "host:99999"}, "host:port"),
        ({"KAFKA__INPUT_TOPIC": "with space"}, "a topic's name"),
        ({"KAFKA__RESULTS_TOPIC": "market-events"}, "must all differ"),
        ({"KAFKA__SECURITY_PROTOCOL": "SASL_SSL"}, "needs sasl_username"),
        ({"KAFKA__SASL_PASSWORD": "secret"}, "must be SASL_SSL"),
        ({"KAFKA__SASL_MECHANISM": "OAUTHBEARER"}, "must be SASL_SSL"),
        ({"KAFKA__OAUTH_CLIENT_SECRET": "secret"}, "must be OAUTHBEARER"),
        ({"KAFKA__SECURITY_PROTOCOL": "SASL_SSL", "KAFKA__SASL_MECHANISM": "OAUTHBEARER"}, "oauth_token_url"),
        ({"KAFKA__OAUTH_TOKEN_URL": "http://login.example/token"}, "https://"),
        ({"KAFKA__OAUTH_TOKEN_URL": "https://user:secret@login.example/token"}, "no user or password"),
        ({"KAFKA__SSL_CAFILE": "absent.pem"}, "there is no file"),
        ({"REDIS__URL": "host:6379"}, "redis://"),
        ({"REDIS__URL": "redis://user:secret/1@host"}, "percent-encoded"),
        ({"REDIS__URL": "redis://user:12#secret@host"}, "percent-encoded"),
        ({"REDIS__SSL_CAFILE": __file__}, "rediss://"),
    ],
)
def test_a_mistake_is_named_without_any_secret(variables, message):
    with pytest.raises(InputError, match=message) as caught:
        load_settings(environ={f"ESSVI_{name}": value for name, value in variables.items()})
    assert "secret" not in str(caught.value).replace("oauth_client_secret", "")
