"""The streams that the benchmarks run on, each with its τ."""

import os
from pathlib import Path
from typing import NamedTuple

from benchmarks.payments import generate_payments
from motifwatch.alerts.config import Config
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.settings import InputSettings


class Stream(NamedTuple):
    title: str
    tau: str
    public_file: str | None = None
    generated_edges: int = 0

    def file(self, scratch):
        if self.public_file:
            return Path(os.environ["MOTIFWATCH_DATA"], self.public_file)
        path = Path(scratch, f"payments-{self.generated_edges}.csv")
        if not path.exists():
            generate_payments(self.generated_edges).write_csv(path)
        return path

    def open(self, scratch):
        return FileStream(self.file(scratch), InputSettings(), quiet=True)


# The peer cannot finish a generated stream at the default τ, so each also runs at one where it can.
STREAMS = {
    "email": Stream("email", "1h", "temporal/email-Eu-core-temporal.txt.gz"),
    "mathoverflow": Stream("MathOverflow", "1d", "temporal/sx-mathoverflow.txt.gz"),
    "dgd": Stream("DGD", Config().tau, "real/erc20-dgd.csv.gz"),
    "xblock": Stream("xblock", Config().tau, "real/xblock.csv.gz"),
    "1m-hour": Stream("payments, 1M", "1h", generated_edges=1_000_000),
    "10m-hour": Stream("payments, 10M", "1h", generated_edges=10_000_000),
    "1m": Stream("payments, 1M", Config().tau, generated_edges=1_000_000),
    "10m": Stream("payments, 10M", Config().tau, generated_edges=10_000_000),
}
