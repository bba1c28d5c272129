"""Protobuf schemas as descriptors, from .proto text, descriptor sets or a registry's base64."""

import base64
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message import DecodeError

from essvi.text import read_text

_COMPILE_SECONDS = 30
"""Only so that a hung compiler cannot hang the bridge: a schema takes a fraction of a second."""

_LIBRARY_FILES = {
    "google/protobuf": "any descriptor duration empty field_mask struct timestamp wrappers",
    "google/type": "calendar_period date datetime dayofweek decimal fraction interval money month timeofday",
}
_CONFLUENT_FILES = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}
"""With the library's files, these are imports that a registry knows and does not list as references."""

_MAIN = "essvi-registry-schema.proto"


class ProtoSchema:
    """A .proto file, with all that it imports. Making one raises `ValueError`."""

    def __init__(self, files: list[Any], main: str) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        try:
            for file in files:
                self._pool.Add(file)
        except TypeError as error:
            raise ValueError(f"not a valid Protobuf schema: {error}") from None
        self._main = next(file for file in files if file.name == main)

    def named(self, name: str | None) -> Any:
        """A message's descriptor, by its short or full name; or the only one's. Raises `ValueError`."""
        names = [message.name for message in self._main.message_type]
        if name is None and len(names) == 1:
            name = names[0]
        for full in (f"{self._main.package}.{name}", name) if name else ():
            with suppress(KeyError):
                return self._pool.FindMessageTypeByName(full)
        raise ValueError(f"set `message` to one of its messages: {', '.join(names) or 'it has none'}")

    def at(self, indexes: tuple[int, ...]) -> Any:
        """The descriptor of the message at these places, the outermost first. Raises `IndexError`."""
        parts, messages = [self._main.package], self._main.message_type
        for index in indexes:
            parts.append(messages[index].name)
            messages = messages[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, parts)))


def from_file(path: Path) -> ProtoSchema:
    """A .proto file, whose imports lie in its folder or one above; or else a descriptor set."""
    if path.suffix.lower() == ".proto":
        files = _compile({path.name: read_text(path)}, _library_files(), list(path.resolve().parents))
        return ProtoSchema(files, path.name)
    try:
        files = list(descriptor_pb2.FileDescriptorSet.FromString(path.read_bytes()).file)
    except (DecodeError, OSError):
        files = []
    if not files:
        raise ValueError("neither a file whose name ends in .proto, nor a descriptor set from protoc")
    return ProtoSchema(_in_order(_library_files() | {file.name: file for file in files}), files[-1].name)


def from_registry(text: str, referenced: Mapping[str, str]) -> ProtoSchema:
    """Registries give .proto text or a descriptor in base64, and one schema may refer to both."""
    files, texts = _library_files(), {}
    for name, schema in {**referenced, _MAIN: text}.items():
        try:
            file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(schema, validate=True))
        except (ValueError, DecodeError):
            texts[name] = schema
        else:
            file.name = name
            files[name] = file
    texts = {name: schema for name, schema in texts.items() if name not in files}
    if texts or any(name in _CONFLUENT_FILES for file in files.values() for name in file.dependency):
        files |= {file.name: file for file in _compile(texts, files, [])}
    return ProtoSchema(_in_order(files), _MAIN)


def _library_files() -> dict[str, Any]:
    files = {}
    for folder, names in _LIBRARY_FILES.items():
        for name in names.split():
            module = import_module(f"{folder.replace('/', '.')}.{name}_pb2")
            file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
            files[file.name] = file
    return files


def _in_order(files: Mapping[str, Any]) -> list[Any]:
    """Each file after those that it imports."""
    ordered, waiting = [], dict(files)

    def visit(name: str) -> None:
        if (file := waiting.pop(name, None)) is not None:
            for imported in file.dependency:
                visit(imported)
            ordered.append(file)

    for name in files:
        visit(name)
    return ordered


def _compile(texts: Mapping[str, str], compiled: Mapping[str, Any], folders: list[Path]) -> list[Any]:
    """Runs protoc, in a process of its own because it writes its errors straight to standard error."""
    texts = {name: text for name, text in _CONFLUENT_FILES.items() if name not in compiled} | dict(texts)
    with tempfile.TemporaryDirectory(prefix="essvi-proto-") as name:
        sources, given, result = (Path(name).resolve() / part for part in ("sources", "given", "result"))
        try:
            for file, text in texts.items():
                if not (path := (sources / file).resolve()).is_relative_to(sources):
                    raise ValueError(f"{file!r} cannot be the name of an import")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8")
            given.write_bytes(descriptor_pb2.FileDescriptorSet(file=compiled.values()).SerializeToString())
            command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--include_imports", f"-o{result}"]
            command += [f"--descriptor_set_in={given}", *(f"-I{folder}" for folder in (sources, *folders))]
            command += [str(sources / file) for file in texts]
            done = subprocess.run(command, capture_output=True, timeout=_COMPILE_SECONDS, check=False)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ValueError(f"protoc could not be run: {error}") from None
        if done.returncode:
            faults = done.stderr.decode(errors="replace").replace(f"{sources}/", "").splitlines()
            raise ValueError(f"not a valid Protobuf schema: {' '.join(faults[:3])}")
        return list(descriptor_pb2.FileDescriptorSet.FromString(result.read_bytes()).file)
