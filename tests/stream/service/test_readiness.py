"""Once the service is ready, no edge waits for a kernel to be compiled or loaded."""

import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from motifwatch.offline.demo.bank import generate_bank
from motifwatch.stream.files.follow import FollowedFile
from motifwatch.stream.formats.settings import InputSettings
from tests.stream.service.harness import Partitions, bank_messages, lines_of, payment, run_to_end


def loaded_kernels():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("motifwatch.")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}


def print_kernels_loaded_after_opening(path):
    source = Partitions({"t/0": path.read_bytes().splitlines()})
    if path.suffix != ".messages":
        source = FollowedFile(path, InputSettings(), to_the_end=True)
    at_opening, open_source = set(), source.open
    source.open = lambda positions: (at_opening.update(loaded_kernels()), open_source(positions))
    run_to_end(path.parent, source)
    print(sorted(name for name, _ in loaded_kernels() - at_opening))


@pytest.mark.parametrize("suffix", ["messages", "jsonl", "csv"])
def test_no_kernel_is_loaded_in_mid_stream(tmp_path, suffix):
    lines = [*bank_messages(), b"{oops", payment("a", "b", -90_000), bank_messages()[-3]]
    if suffix == "csv":
        lines = [line.encode() for line in generate_bank(12_000, rings=12, days=40, seed=3).csv_lines()]
    path = tmp_path / f"pay.{suffix}"
    path.write_bytes(b"".join(line + b"\n" for line in lines))
    # In a process of its own, where no other test has loaded any.
    done = subprocess.run([sys.executable, "-m", __name__, path], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
    assert lines_of(tmp_path / "out.jsonl")


if __name__ == "__main__":
    print_kernels_loaded_after_opening(Path(sys.argv[1]))
