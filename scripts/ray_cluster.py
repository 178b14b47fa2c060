"""A Ray cluster on this machine for tests and benchmarks, in a network namespace with only loopback.

Ray calls cloud-metadata addresses and sends a report even with its usage statistics off, so it is never
started anywhere else. Run a program with `run_sealed`; that program may then use `cluster_of`.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from motifwatch.core.jit.kernels import cache_folder

ROOT = Path(__file__).resolve().parent.parent
_OBJECT_STORE_BYTES = 300 * 2**20


def _sealed(command):
    """When the command ends, so does every process in its namespace."""
    as_root = ["--map-root-user"] if os.geteuid() else []
    unshare = ["unshare", *as_root, "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
    return [*unshare, "sh", "-c", 'ip link set lo up && "$@"', "sh", *map(str, command)]


def obstacle():
    """Why no cluster can be started here, or None."""
    if not find_spec("ray"):
        return "Ray is not installed"
    if absent := [name for name in ("unshare", "ip") if not shutil.which(name)]:
        return f"{absent[0]} is not installed, so Ray cannot be kept off the network"
    trial = subprocess.run(_sealed(["true"]), capture_output=True, text=True)
    return f"cannot make a network namespace for Ray: {trial.stderr.strip()}" if trial.returncode else None


def run_sealed(command, **options):
    """`subprocess.run` from the project's root. Needs that there is no `obstacle`."""
    with tempfile.TemporaryDirectory(prefix="ray-") as home:  # short, since it holds Unix sockets
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        environment = os.environ | {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "MOTIFWATCH_CACHE": str(cache_folder()),
        }
        return subprocess.run(_sealed(command), env=environment, cwd=ROOT, **options)


def is_sealed():
    has_only_loopback = [name for _, name in socket.if_nameindex()] == ["lo"]
    return has_only_loopback and Path("~/ray_bootstrap_config.yaml").expanduser().exists()


@contextmanager
def cluster_of(nodes):
    """With one CPU a node."""
    if not is_sealed():
        raise RuntimeError("Ray would reach the network from here; start this program with run_sealed")
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "object_store_memory": _OBJECT_STORE_BYTES}
    cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    try:
        for _ in range(nodes - 1):
            cluster.add_node(**node)
        yield cluster
    finally:
        cluster.shutdown()


def workers():
    """The process ids of motifwatch's workers. The namespace shows no process but this cluster's."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if path.read_bytes().startswith(b"ray::Worker"):
                found.append(int(path.parent.name))
    return found
