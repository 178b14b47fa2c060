"""A schema registry on loopback, with as much of Confluent's API as its serializers use."""

import importlib.util
import json
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.type import money_pb2

AVRO = {
    "type": "record",
    "name": "Payment",
    "fields": [
        {"name": "id", "type": "string"},
        {"name": "from_account", "type": "string"},
        {"name": "to_account", "type": "string"},
        {"name": "created_at", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "amount", "type": {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 2}},
        {"name": "currency", "type": ["null", "string"], "default": None},
        {"name": "kind", "type": "string", "default": ""},
    ],
}
PROTO = """syntax = "proto3";
package bank;
import "google/protobuf/timestamp.proto";
import "google/type/money.proto";
message Party { string account_id = 1; }
message Payment {
  enum Status { STATUS_UNSPECIFIED = 0; STATUS_SETTLED = 1; STATUS_FAILED = 2; }
  string id = 1;
  Party payer = 2;
  Party payee = 3;
  google.protobuf.Timestamp created_at = 4;
  google.type.Money amount = 5;
  string kind = 6;
  optional Status status = 7;
  repeated string tags = 8;
}
"""


class Registry:
    """For a `with` block. Set `status` to fail every request, and `authorization` to demand that header."""

    def __init__(self):
        self.schemas, self.subjects, self.fetches = [], {}, []
        self.status = self.authorization = None
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                status, reply = registry.answer(self.command, self.path, self.headers, body)
                encoded = json.dumps(reply).encode()
                self.send_response(status)
                self.send_header("content-length", str(len(encoded)))
                self.end_headers()
                self.wfile.write(encoded)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, subject, **schema):
        """Returns the prefix of a message in that schema."""
        if schema not in self.schemas:
            self.schemas.append(schema)
        number = self.schemas.index(schema) + 1
        if number not in self.subjects.setdefault(subject, []):
            self.subjects[subject].append(number)
        return number.to_bytes(5)

    def answer(self, method, path, headers, body):
        if self.status or self.authorization not in (None, headers.get("authorization")):
            return self.status or 401, {"error_code": self.status or 401}
        match method, list(map(unquote, urlsplit(path).path.split("/")[1:])):
            case "POST", ["subjects", subject, *_]:
                return 200, self._version(subject, int.from_bytes(self.add(subject, **json.loads(body))))
            case "GET", ["subjects", subject, "versions", version] if subject in self.subjects:
                return 200, self._version(subject, self.subjects[subject][int(version) - 1])
            case "GET", ["schemas", "ids", number]:
                self.fetches.append(int(number))
                if 0 < int(number) <= len(self.schemas):
                    return 200, self.schemas[int(number) - 1]
                return 404, {"error_code": 40403, "message": "Schema not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _version(self, subject, number):
        version = self.subjects[subject].index(number) + 1
        return self.schemas[number - 1] | {"subject": subject, "id": number, "version": version}

    def avro(self, schema=AVRO):
        """confluent-kafka's serializer, as a function from a record to a message."""
        return _bound(AvroSerializer(SchemaRegistryClient({"url": self.url}), json.dumps(schema)))

    def protobuf(self, message_type):
        return _bound(ProtobufSerializer(message_type, SchemaRegistryClient({"url": self.url})))


def _bound(serializer):
    context = SerializationContext("payments", MessageField.VALUE)
    return lambda record: serializer(record, context)


def compiled_proto(folder):
    """The module that protoc makes of `PROTO`."""
    (folder / "payment.proto").write_text(PROTO)
    includes = [f"-I{folder}", f"-I{Path(money_pb2.__file__).parents[2]}"]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *includes, f"--python_out={folder}", "payment.proto"],
        check=True,
    )
    spec = importlib.util.spec_from_file_location("payment_pb2", folder / "payment_pb2.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def records_of(edges):
    """Each edge as a record of `AVRO`."""
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    columns = (
        *(texts.strings() for texts in (edges.id, edges.src, edges.dst)),
        [epoch + timedelta(microseconds=time) for time in edges.time.tolist()],
        [Decimal(f"{amount:.2f}") for amount in edges.amount.tolist()],
        *(texts.strings() for texts in (edges.currency, edges.kind)),
    )
    names = [field["name"] for field in AVRO["fields"]]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def as_protobuf(module, record):
    units, cents = divmod(int(record["amount"] * 100), 100)
    return module.Payment(
        id=record["id"],
        payer={"account_id": record["from_account"]},
        payee={"account_id": record["to_account"]},
        created_at=record["created_at"],
        amount={"currency_code": record["currency"], "units": units, "nanos": cents * 10**7},
        kind=record["kind"],
    )
