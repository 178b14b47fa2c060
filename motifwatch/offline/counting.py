"""One motif, counted over a whole file."""

import json
from pathlib import Path

from motifwatch.alerts.config import Config
from motifwatch.core.counting import census
from motifwatch.core.motifs import BUNDLE_FAMILIES, Motif, Order
from motifwatch.printing import printable
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.settings import InputSettings
from motifwatch.stream.terminal import progress, tell
from motifwatch.times import format_duration


def count_file(
    path: Path, reading: InputSettings, motif: Motif, config: Config, budget: int, as_json: bool
) -> None:
    """Print the count under the configured τ, δ and order. In a file without times, all edges are at once."""
    order = config.order or "time"
    with (
        FileStream([path], reading, need_time=False, numbers_are_times=True) as stream,
        progress("Counting", stream.report.edges) as advance,
    ):
        found = census.count(
            stream, motif, config.tau_us, Order.parse(order), config.delta_us, budget=budget, advance=advance
        )
    tell(stream.report.summary())
    if found.cut_off:
        tell(f"Not exact: a search took over {budget:,} steps. Raise --budget or shorten --tau.")
    if found.overflowed:
        tell(f"Not exact: counting stops past {census.MOST_COUNTED:,}. Shorten --tau.")

    counted = "hubs" if motif.family in BUNDLE_FAMILIES else "entries"
    counted = "pairs" if motif.family == "scatter-gather" else counted
    tau, delta = format_duration(config.tau_us), format_duration(config.delta_us)
    if as_json:
        asked = {"motif": motif.name, "tau": tau, "delta": delta, "order": order}
        print(json.dumps({**asked, "count": found.entries, "counted": counted, "exact": found.exact}))
    else:
        amount = f"{found.entries:,}" if found.exact else f"at least {found.entries:,}"
        print(printable(f"{motif} within {tau}, order {order}; {counted}: {amount}"))
