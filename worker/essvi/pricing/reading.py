"""Text to a checked surface document."""

import json
from itertools import pairwise

from pydantic import ValidationError

from essvi.document import NEWEST_SCHEMA, SCHEMA, SurfaceDocument
from essvi.errors import InputError

_FAULTS_SHOWN = 3  # Enough to see what is wrong, in a message of one or two lines.


class MalformedSurfaceError(InputError):
    """The text is not a surface."""


class NewerSchemaError(InputError):
    """The surface has a `schema` that this version cannot read."""


def read_document(text: str | bytes) -> SurfaceDocument:
    try:
        return SurfaceDocument.model_validate_json(text)
    except ValidationError as error:
        # A newer schema may have changed any field, so it is the cause to report.
        _check_schema(_stated_schema(text))
        raise MalformedSurfaceError(f"not a valid surface: {describe(error)}") from None


def check_document(document: SurfaceDocument) -> None:
    """What interpolation relies on. Arbitrage is not judged here: `essvi check` does that."""
    _check_schema(document.schema_version)
    for index, (earlier, later) in enumerate(pairwise(document.slices), start=1):
        if not (earlier.t < later.t and earlier.expiry < later.expiry):
            raise MalformedSurfaceError(
                f"not a valid surface: slices must be in order of maturity, but slices.{index} "
                f"({later.expiry.isoformat()}, t = {later.t:g}) is not after "
                f"the one before ({earlier.expiry.isoformat()}, t = {earlier.t:g})"
            )
    if any(each.at and each.at < document.as_of for each in document.announcements):
        raise MalformedSurfaceError("not a valid surface: an announcement is before `as_of`")


def describe(error: ValidationError) -> str:
    faults = [f"{'.'.join(map(str, f['loc']))}: {f['msg']}".removeprefix(": ") for f in error.errors()]
    more = len(faults) - _FAULTS_SHOWN
    return "; ".join(faults[:_FAULTS_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def _stated_schema(text: str | bytes) -> int:
    try:
        version = json.loads(text)["schema"]
    except (ValueError, TypeError, KeyError, RecursionError):
        return SCHEMA
    return version if isinstance(version, int) else SCHEMA


def _check_schema(version: int) -> None:
    if version > NEWEST_SCHEMA:
        raise NewerSchemaError(
            f"the surface has schema {version}; this version reads up to {NEWEST_SCHEMA}: "
            "upgrade essvi-worker"
        )
    if version < 1:
        raise MalformedSurfaceError(f"not a valid surface: there is no schema {version}")
