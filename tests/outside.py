"""What tests need from outside the project: data, programs, ports and the command line."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

MOTIFWATCH = [sys.executable, "-m", "motifwatch"]


def missing(reason):
    """Skip on a user's machine; fail in CI, where every program must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data_folder():
    """The data is not part of the project, so a clone without it skips even in CI."""
    folder = os.environ.get("MOTIFWATCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MOTIFWATCH_DATA does not name the folder of public data sets")
    return Path(folder).resolve()


def program(*names):
    """The path of the first of these programs that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{names[0]} is not installed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_cli(*arguments, status=0, **options):
    """Run `motifwatch` in a process of its own and check its exit status."""
    done = subprocess.run([*MOTIFWATCH, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    return done
