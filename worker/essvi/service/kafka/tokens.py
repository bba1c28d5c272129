"""Tokens for SASL/OAUTHBEARER: by OAuth client credentials, or from a function that the settings name."""

import base64
import json
import pkgutil
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from functools import partial
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlencode

from kafka.net.sasl.oauth import AbstractTokenProvider

from essvi.errors import EssviError, InputError
from essvi.service.kafka.bootstrap import Unreachable
from essvi.service.telemetry.logs import Log
from essvi.settings.kafka import KafkaSettings

log = Log(__name__)

_RENEW_AT = 0.8
"""The share of its life after which a token is replaced: the default of Apache Kafka's own client."""
_UNSTATED_LIFE = 60.0
"""Seconds that a token with no stated expiry is used for: enough for the connections of one start-up."""
_LONGEST_ANSWER = 2**20


class Token(NamedTuple):
    text: str
    expires: float
    """Seconds since the epoch."""


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token, shared by a process's connections and renewed ahead of its expiry."""

    def __init__(
        self,
        fetch: Callable[[], Token],
        extensions: Mapping[str, str],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._fetch, self._extensions, self._clock = fetch, dict(extensions), clock
        self._lock = threading.Lock()
        self._token, self._renew_at = Token("", 0), 0.0

    def token(self) -> str:
        """May block. Raises `Unreachable` if the last token has expired and no other can be had."""
        with self._lock:
            if (now := self._clock()) >= self._renew_at:
                try:
                    self._token = self._fetch()
                    self._renew_at = now + _RENEW_AT * (self._token.expires - now)
                except EssviError as error:
                    if now >= self._token.expires:
                        raise Unreachable(str(error)) from None
                    log.warning("cannot renew the Kafka token; using the last one", error=str(error))
            return self._token.text

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def refused(self) -> None:
        """The next login gets a new token: this one may have been revoked."""
        self._renew_at = 0.0


_SHARED: dict[tuple[str, ...], Tokens] = {}


def tokens_for(kafka: KafkaSettings) -> Tokens:
    """The same object for the same settings. Raises `InputError` if the provider cannot be imported."""
    key = (kafka.model_dump_json(), _secret(kafka))
    if key not in _SHARED:
        fetch = _provider(kafka) if kafka.oauth_token_provider else partial(_client_credentials, kafka)
        _SHARED[key] = Tokens(fetch, kafka.oauth_extensions or {})
    return _SHARED[key]


def _secret(kafka: KafkaSettings) -> str:
    return kafka.oauth_client_secret.get_secret_value() if kafka.oauth_client_secret else ""


def _provider(kafka: KafkaSettings) -> Callable[[], Token]:
    name = kafka.oauth_token_provider or ""
    try:
        function = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"bad settings: kafka.oauth_token_provider cannot be imported: {error}") from None

    def fetch() -> Token:
        advice = "check kafka.oauth_token_provider and oauth_provider_arguments"
        try:
            answer = function(**kafka.oauth_provider_arguments or {})
        except Exception as error:  # the user's code, which may raise anything
            raise EssviError(f"{name} gave no token ({type(error).__name__}: {error}): {advice}") from None
        match answer:
            case str(text):
                return Token(text, time.time() + _UNSTATED_LIFE)
            case (str(text), int() | float() as expires_ms):
                return Token(text, expires_ms / 1000)
        raise EssviError(f"{name} must return a token, or a token and its expiry in epoch ms: {advice}")

    return fetch


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the secret to an address that the settings do not name."""

    def redirect_request(self, *_: object) -> None:
        return None


def _client_credentials(kafka: KafkaSettings) -> Token:
    """The grant of RFC 6749, section 4.4."""
    url = kafka.oauth_token_url or ""
    login = f"{quote_plus(kafka.oauth_client_id or '')}:{quote_plus(_secret(kafka))}"
    form = {"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {})
    headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    request = urllib.request.Request(url, urlencode(form).encode(), headers | {"Accept": "application/json"})
    asked_at = time.time()
    try:
        with _opener(kafka).open(request, timeout=kafka.request_timeout.total_seconds()) as response:
            answer = _json_object(response.read(_LONGEST_ANSWER))
    except urllib.error.HTTPError as error:
        with error:
            refusal = _json_object(error.read(_LONGEST_ANSWER))
        words = [str(refusal[key]) for key in ("error", "error_description") if key in refusal]
        why = ": ".join([f"HTTP {error.code}", *words]).replace(_secret(kafka), "***")
        advice = "check kafka.oauth_client_id, oauth_client_secret and oauth_scope"
        raise EssviError(f"{url} gave no token ({why}): {advice}") from None
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise EssviError(f"cannot reach {url} ({cause}): check kafka.oauth_token_url") from None
    if not isinstance(text := answer.get("access_token"), str):
        raise EssviError(f"the answer of {url} holds no access_token: check kafka.oauth_token_url")
    try:
        return Token(text, asked_at + float(answer["expires_in"]))
    except (KeyError, TypeError, ValueError):
        return Token(text, asked_at + _UNSTATED_LIFE)


def _opener(kafka: KafkaSettings) -> urllib.request.OpenerDirector:
    if not (kafka.oauth_token_url or "").startswith("https:"):  # so it is on this machine
        return urllib.request.build_opener(_NoRedirects, urllib.request.ProxyHandler({}))
    context = ssl.create_default_context()
    if kafka.ssl_cafile:
        context.load_verify_locations(kafka.ssl_cafile)
    return urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        parsed = json.loads(body)
    except ValueError:
        return {}
    return parsed if isinstance(parsed, dict) else {}
