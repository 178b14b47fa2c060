"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from motifwatch.errors import InputError

_PACKAGES = {
    "avro": "fastavro",
    "protobuf": "protobuf grpcio-tools googleapis-common-protos",
    "xml": "defusedxml",
}


class MissingExtra(InputError):
    pass


def require(module: str, extra: str, format_name: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtra(
            f'reading {format_name} needs the {extra} extra: pip install ".[{extra}]" in the project, '
            f"or pip install {_PACKAGES[extra]}"
        ) from None
