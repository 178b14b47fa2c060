import subprocess
import sys

import pytest

from motifwatch.alerts.engine import compile_kernels
from scripts import ray_cluster
from tests.outside import free_port, missing, run_cli


def test_a_cluster_of_two_nodes():
    if reason := ray_cluster.obstacle():
        missing(reason)
    compile_kernels()  # once, and not in each worker
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/stream/two_nodes.py"]
    done = ray_cluster.run_sealed(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("address", "status", "complaint"),
    [
        ("auto", 2, "is not HOST:PORT"),
        ("ray://127.0.0.1:1", 2, "is not HOST:PORT"),
        (None, 1, "nothing answers"),
    ],
)
def test_an_address_of_no_cluster_is_refused_before_ray_is_imported(tmp_path, address, status, complaint):
    (tmp_path / "pay.csv").write_text("src,dst,time\na,b,2026-01-01\n")
    (tmp_path / "ray.py").write_text("raise SystemExit('Ray was imported')")
    address = address or f"127.0.0.1:{free_port()}"
    assert complaint in run_cli("replay", "pay.csv", "--ray", address, status=status, cwd=tmp_path).stderr
