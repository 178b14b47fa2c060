"""From .proto files, as text or in base64, to their descriptors."""

import base64
import binascii
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from motifwatch.stream.formats.decoded import Unreadable, shown
from motifwatch.stream.formats.extras import require
from motifwatch.stream.formats.text.opening import no_room

_COMPILE_TIMEOUT_S = 60
_FILE_NAME = re.compile(r"\w[\w.-]{0,100}(/\w[\w.-]{0,100}){0,20}", re.ASCII)
# A registry knows these two files by heart, and so does not list them among a schema's references.
_CONFLUENT_FILES = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"""
    + "".join(
        f"extend google.protobuf.{options}Options {{ Meta {name}_meta = 1088; }}"
        for options, name in (
            ("File", "file"),
            ("Message", "message"),
            ("Field", "field"),
            ("Enum", "enum"),
            ("EnumValue", "enum_value"),
        )
    ),
}


def protobuf_module(module: str) -> Any:
    return require(f"google.protobuf.{module}", "protobuf", "Protobuf")


def descriptor_in_base64(text: str, name: str) -> Any:
    """None if this is the text of a .proto file."""
    with suppress(ValueError, binascii.Error, protobuf_module("message").DecodeError):
        file = protobuf_module("descriptor_pb2").FileDescriptorProto.FromString(
            base64.b64decode(text, validate=True)
        )
        file.name = name
        return file
    return None


def built_in_file(name: str) -> Any:
    if name in _CONFLUENT_FILES:
        return compile_sources({name: _CONFLUENT_FILES[name]}, [])[-1]
    if re.fullmatch(r"google/(protobuf|type)/[a-z_]+\.proto", name):
        require("google.type.money_pb2", "protobuf", "Protobuf")
        with suppress(ImportError):
            module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
            return protobuf_module("descriptor_pb2").FileDescriptorProto.FromString(
                module.DESCRIPTOR.serialized_pb
            )
    raise Unreadable("unknown_schema", f"the Protobuf schema imports {shown(name)}, which is missing")


def compile_sources(
    sources: Mapping[str, str], given: Sequence[Any], path: Path | None = None
) -> Sequence[Any]:
    """The descriptors of these sources, or of the file at `path`, after those of their imports."""
    require("grpc_tools", "protobuf", "Protobuf")
    try:
        return _run_compiler(sources, given, path)
    except (subprocess.TimeoutExpired, FileExistsError, IsADirectoryError, NotADirectoryError) as error:
        raise Unreadable(
            "unknown_schema", f"the Protobuf schema does not compile: {type(error).__name__}"
        ) from None
    except OSError as error:
        raise no_room(error) from None


def _run_compiler(sources: Mapping[str, str], given: Sequence[Any], path: Path | None) -> Sequence[Any]:
    sets = protobuf_module("descriptor_pb2").FileDescriptorSet
    with tempfile.TemporaryDirectory(prefix="motifwatch-") as scratch:
        folder, imports, compiled = (Path(scratch, name) for name in ("sources", "imports", "compiled"))
        for name, text in (_CONFLUENT_FILES | dict(sources)).items():
            if not _FILE_NAME.fullmatch(name):
                raise Unreadable(
                    "unknown_schema", f"the Protobuf schema imports {shown(name)}, which is no file's name"
                )
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, errors="replace")
        imports.write_bytes(sets(file=[*given, *_google_types()]).SerializeToString())
        command = [
            sys.executable,
            "-m",
            "grpc_tools.protoc",
            *([f"-I{path.parent}"] if path else []),
            f"-I{folder}",
        ]
        command += [f"--descriptor_set_in={imports}", f"--descriptor_set_out={compiled}", "--include_imports"]
        command += [str(path)] if path else [str(folder / name) for name in sources]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_COMPILE_TIMEOUT_S
        )
        if done.returncode:
            faults = re.findall(r"^(?:.*/)?([^/\s]+\.proto:.*)$", done.stderr, re.MULTILINE) or [done.stderr]
            raise Unreadable(
                "unknown_schema", f"the Protobuf schema does not compile: {shown(faults[0], 300)}"
            )
        return list(sets.FromString(compiled.read_bytes()).file)


def _google_types() -> Iterator[Any]:
    for name in (
        "money",
        "date",
        "datetime",
        "timeofday",
        "decimal",
        "latlng",
        "postal_address",
        "phone_number",
    ):
        yield built_in_file(f"google/type/{name}.proto")
