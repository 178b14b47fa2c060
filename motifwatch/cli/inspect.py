"""`motifwatch inspect`."""

from motifwatch.cli import options


def inspect(
    files: options.Files,
    config: options.ConfigFile = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    time_unit: options.TimeUnit = None,
    date_order: options.DateOrder = None,
    timezone: options.Timezone = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    strict: options.Strict = False,
) -> None:
    """Show how a file is read: its columns, its times, and what became of every row."""
    from motifwatch.stream.inspection import inspect_files
    from motifwatch.stream.settings import load_settings

    settings = load_settings(config).input.with_flags(
        columns=columns,
        time_unit=time_unit,
        date_order=date_order,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        strict=strict,
    )
    inspection = inspect_files(files, settings)
    print(inspection.to_json() if as_json else inspection.to_text())
