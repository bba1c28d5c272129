"""The base of the published documents."""

from pydantic import BaseModel, ConfigDict


def absent(value: object) -> bool:
    """For `Field(exclude_if=absent)`: a field that only some markets have is left out of the others' JSON."""
    return value is None or value is False or value == []


class DocumentPart(BaseModel):
    """Base of every part of the document: immutable, with no NaN or infinity."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
