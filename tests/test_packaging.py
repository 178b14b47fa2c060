"""The wheel, installed as a user would install it. This downloads every dependency, so only CI runs it."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent


def run(*arguments, folder):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.skipif(os.environ.get("CI") != "true", reason="installs every dependency anew; set CI=true")
@pytest.mark.timeout(900)
def test_the_demo_runs_from_a_wheel_in_a_clean_environment(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", "dist", PROJECT, folder=tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")
    files = (path for path in (PROJECT / "motifwatch").rglob("*") if "__pycache__" not in path.parts)
    sources = {path.relative_to(PROJECT).as_posix() for path in files if path.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources

    programs = tmp_path / "clean" / "bin"
    run(sys.executable, "-m", "venv", "clean", folder=tmp_path)
    run(programs / "pip", "install", "--no-compile", "--only-binary", ":all:", wheel, folder=tmp_path)
    run(programs / "motifwatch", "--help", folder=tmp_path)
    demo = run(programs / "motifwatch", "demo", "--seconds", "0", "--listen", "127.0.0.1:0", folder=tmp_path)
    found, planted = re.match(r"Found (\d+) of (\d+) planted rings", demo.stdout.splitlines()[-1]).groups()
    assert 2 * int(found) > int(planted)
    assert "Traceback" not in demo.stderr
