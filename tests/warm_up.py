"""Compile the kernels that most tests need, so that no test waits for the compiler and none does it twice."""

from concurrent.futures import ProcessPoolExecutor

from motifwatch.alerts.engine import compile_kernels
from motifwatch.stream.formats.messages import compile_decoders
from motifwatch.stream.order import compile_order


def compile_readers():
    compile_decoders()
    compile_order()


if __name__ == "__main__":
    with ProcessPoolExecutor(1) as beside:
        readers = beside.submit(compile_readers)
        compile_kernels()
        readers.result()
