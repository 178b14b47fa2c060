"""Commands run in the test's own process, which saves loading the kernels each time."""

from typer.testing import CliRunner

from motifwatch.cli.main import build_app


def command(name, *arguments):
    """The result has `stdout` and `stderr`. An error that the user would be shown is raised."""
    result = CliRunner().invoke(build_app((name,)), [name, *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result
