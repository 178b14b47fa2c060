"""Short ways to read a text, and to look at the edges as plain values."""

import json
import math
from datetime import datetime

from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.messages import MessageDecoder
from motifwatch.stream.formats.settings import InputSettings, parse_columns
from motifwatch.times import to_microseconds


def at(iso):
    return to_microseconds(datetime.fromisoformat(iso))


def write(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, need_time=True, **settings):
    path = write(folder, content)
    with FileStream(path, InputSettings(**settings), need_time=need_time, quiet=True) as stream:
        return EdgeBatch.concat(list(stream)), stream.report


def decode(*messages, **settings):
    payloads = [
        json.dumps(message).encode() if isinstance(message, dict) else message for message in messages
    ]
    return MessageDecoder(InputSettings(**settings)).decode(payloads)


def plain(edges, *fields):
    """A tuple for each edge. An absent amount is None."""
    columns = [getattr(edges, field) for field in fields or ("src", "dst", "time", "amount")]
    values = [column.strings() if hasattr(column, "strings") else column.tolist() for column in columns]
    return [
        tuple(None if isinstance(value, float) and math.isnan(value) else value for value in row)
        for row in zip(*values, strict=True)
    ]


def rejected(report):
    return [(rejection.row, rejection.reason) for rejection in report.rejections]


def paid(folder, content, flag="", **settings):
    """Who paid whom how much, as in `a>b 5`, in the order of time."""
    edges, _ = read(folder, content, columns=parse_columns(flag), **settings)
    return hops(edges)


def hops(edges):
    return [
        f"{src}>{dst} {amount:g}"
        for src, dst, amount in zip(edges.src.strings(), edges.dst.strings(), edges.amount, strict=True)
    ]


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)
