from typing import Annotated

import typer

from motifwatch.cli import options


@options.reads_input
def motifs(
    file: options.File,
    motif: Annotated[
        str,
        typer.Option(
            "--motif",
            metavar="MOTIF",
            help="loop:K, fan-in:K, fan-out:K, star:K, scatter-gather:K, gather-scatter:K, edge, line, "
            "triangle, clique:K, cycle:K, or hops such as 'a->b, b->c, a--c'. K counts accounts.",
        ),
    ],
    tau: options.Tau = None,
    order: options.Order = None,
    delta: options.Delta = None,
    budget: Annotated[
        int,
        typer.Option(
            metavar="STEPS", min=1, help="The work allowed at one edge. Past it, the count is a lower bound."
        ),
    ] = 10_000_000,
    as_json: options.Json = False,
    config: options.ConfigFile = None,
    *,
    input_flags: options.Flags,
) -> None:
    """Count one motif over a whole file. The order is `time` unless given."""
    from motifwatch.core.motifs import Motif
    from motifwatch.stream.settings import load_settings

    wanted = Motif(motif)
    settings = load_settings(config, {"tau": tau, "delta": delta, "order": order})
    reading = settings.input.with_flags(**input_flags)

    from motifwatch.offline.counting import count_file

    count_file(file, reading, wanted, settings.detection, budget, as_json)
