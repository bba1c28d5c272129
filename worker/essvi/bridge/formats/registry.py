"""Reading schemas from a registry with Confluent's REST interface."""

import base64
import ssl
import time
import urllib.request
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException
from typing import Generic, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote

import msgspec

from essvi.errors import EssviError, InputError
from essvi.market.wire.events import Refused
from essvi.settings.bridge import BridgeSettings

T = TypeVar("T")

_TIMEOUT_SECONDS = 5.0
"""For one request, during which the bridge moves nothing. A judgement: a registry answers from memory."""
_MOST_BYTES = 8 * 2**20
"""Of one answer. A registry stores each schema in a Kafka record, of 1 MB by default."""
_RETRY_SECONDS = 30.0
"""How long an id counts as unusable, so that a run of bad records is not a run of requests. A judgement."""
_MOST_SCHEMAS = 1000
"""Ids remembered, which bounds what garbage can add. It is Confluent's own default for its clients."""


class RegistryUnavailable(EssviError):
    """No fault of a record's, so the record must wait and not become a dead letter."""


class Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int


class Schema(msgspec.Struct):
    text: str = msgspec.field(name="schema")
    kind: str | None = msgspec.field(name="schemaType", default=None)
    """Left out for Avro."""
    references: list[Reference] | None = None


class Registry:
    """Its calls block, and raise `RegistryUnavailable`, or `Refused` for what the registry does not have."""

    def __init__(self, settings: BridgeSettings) -> None:
        self.url = settings.registry_url
        self._login = None
        if settings.registry_password:
            pair = f"{settings.registry_username}:{settings.registry_password.get_secret_value()}"
            self._login = f"Basic {base64.b64encode(pair.encode()).decode()}"
        try:
            context = ssl.create_default_context(cafile=settings.registry_cafile)
        except OSError as error:
            raise InputError(f"bad settings: cannot load bridge.registry_cafile: {error}") from None
        # It is reached directly, as the brokers are.
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        self._opener = urllib.request.build_opener(*handlers)

    def check(self) -> None:
        """Asks for something small that every registry has."""
        try:
            self._get("/schemas/types", list[str])
        except Refused:
            raise self._unavailable("it has no /schemas/types", "bridge.registry_url") from None

    def schema(self, number: int) -> Schema:
        return self._get(f"/schemas/ids/{number}", Schema)

    def referenced(self, schema: Schema) -> dict[str, Schema]:
        """Every schema that this one needs, by name, each after those that it needs itself."""
        found: dict[str, Schema] = {}
        asked = set()

        def visit(parent: Schema) -> None:
            for reference in parent.references or ():
                if reference not in asked:
                    asked.add(reference)
                    path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                    visit(child := self._get(f"{path}?deleted=true", Schema))
                    found[reference.name] = child

        visit(schema)
        return found

    def _get(self, path: str, kind: type[T]) -> T:
        request = urllib.request.Request(f"{self.url}{path}")
        if self._login:
            request.add_unredirected_header("Authorization", self._login)
        try:
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as answer:
                return msgspec.json.decode(answer.read(_MOST_BYTES), type=kind)
        except HTTPError as error:
            error.close()
            if error.code == HTTPStatus.NOT_FOUND:
                raise Refused("unknown_schema", f"the schema registry has no {path}") from None
            denied = error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
            advice = "bridge.registry_username and registry_password" if denied else "the registry's log"
            raise self._unavailable(f"it answered {error.code}", advice) from None
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            untrusted = isinstance(error.args[0] if error.args else None, ssl.SSLCertVerificationError)
            raise self._unavailable(cause, f"bridge.registry_{'cafile' if untrusted else 'url'}") from None
        except (ValueError, msgspec.DecodeError):
            raise self._unavailable("its answer is not a registry's", "bridge.registry_url") from None

    def _unavailable(self, cause: object, advice: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"cannot use the schema registry at {self.url} ({cause}): check {advice}")


class SchemaCache(Generic[T]):
    """Schemas of one kind by id, each fetched once and made ready by `prepare`.

    `prepare` takes a schema and those it refers to, and raises `ValueError` if they cannot be used.
    """

    def __init__(
        self, registry: Registry, kind: str, prepare: Callable[[Schema, dict[str, Schema]], T]
    ) -> None:
        self._registry, self._kind, self._prepare = registry, kind, prepare
        self._ready: dict[int, T] = {}
        self._unusable: dict[int, tuple[float, str]] = {}

    def get(self, number: int) -> T:
        """Raises as `Registry` does."""
        if number in self._ready:
            return self._ready[number]
        until, cause = self._unusable.get(number, (0.0, ""))
        if time.monotonic() >= until:
            if len(self._ready) + len(self._unusable) >= _MOST_SCHEMAS:
                self._ready, self._unusable = {}, {}
            try:
                self._ready[number] = self._fetch(number)
                return self._ready[number]
            except (Refused, ValueError) as error:
                cause = f"schema {number}: {error}"
                self._unusable[number] = (time.monotonic() + _RETRY_SECONDS, cause)
        raise Refused("unknown_schema", cause)

    def _fetch(self, number: int) -> T:
        schema = self._registry.schema(number)
        if (kind := (schema.kind or "avro").lower()) != self._kind:
            raise ValueError(f'it is {kind}, and the source has format = "{self._kind}"')
        return self._prepare(schema, self._registry.referenced(schema))
