import pytest

from essvi.errors import EssviError, InputError
from essvi.service.kafka.bootstrap import Unreachable
from essvi.service.kafka.tokens import Token, Tokens, tokens_for
from essvi.service.memory import ManualClock
from essvi.settings.kafka import KafkaSettings
from tests.integration.token_server import token_server

OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}


def test_a_token_is_renewed_early_and_serves_on_while_its_issuer_is_down():
    clock, up = ManualClock(0), True

    def fetch():
        if not up:
            raise EssviError("the issuer is down")
        return Token(f"from {clock.now}", clock.now + 100)

    tokens, seen = Tokens(fetch, {}, clock.time), []
    for clock.now, up in [(0, True), (79, True), (80, True), (170, False), (179, False)]:  # noqa: B007
        seen.append(tokens.token())
    assert seen == ["from 0", "from 0", "from 80", "from 80", "from 80"]
    clock.now = 180
    with pytest.raises(Unreachable, match="the issuer is down"):
        tokens.token()


def test_clients_share_one_token():
    with token_server() as server:
        found = [tokens_for(KafkaSettings(**server.settings)).token() for _ in range(3)]
    assert found == server.issued * 3


def test_the_issuers_refusal_is_shown_without_the_secret():
    with token_server() as server, pytest.raises(Unreachable, match="401: invalid_client") as caught:
        tokens_for(KafkaSettings(**server.settings | {"oauth_client_secret": "hunter2"})).token()
    assert "hunter2" not in str(caught.value)


def test_a_redirect_is_not_followed():
    with token_server() as server:
        moved = {"oauth_token_url": server.settings["oauth_token_url"].replace("token", "moved")}
        with pytest.raises(Unreachable, match="HTTP 302"):
            tokens_for(KafkaSettings(**server.settings | moved)).token()
        assert server.requests == 1


@pytest.mark.parametrize(
    ("provider", "error", "message"),
    [
        ("no_such_module:token", InputError, "cannot be imported"),
        ("builtins:dict", Unreachable, "must return a token"),
        ("tests.integration.token_server:like_the_msk_signer", Unreachable, "TypeError.*region"),
    ],
)
def test_a_faulty_provider_is_named(provider, error, message):
    with pytest.raises(error, match=message):
        tokens_for(KafkaSettings(**OAUTH, oauth_token_provider=provider)).token()
