"""`motifwatch inspect`."""

from motifwatch.cli import options


@options.reads_input
def inspect(
    files: options.Files,
    config: options.ConfigFile = None,
    as_json: options.Json = False,
    *,
    input_flags: options.Flags,
) -> None:
    """Show how a file is read: its columns, its times, and what became of every row."""
    from motifwatch.offline.inspection import inspect_files
    from motifwatch.stream.settings import load_settings

    inspection = inspect_files(files, load_settings(config).input.with_flags(**input_flags))
    print(inspection.to_json() if as_json else inspection.to_text())
