"""Whole-program compilation for kernels that call kernels.

numba optimises, and makes machine code of, every kernel together with all that it calls, so a small kernel
is compiled again at each level above it. Here a called kernel is only translated. The outermost one then
optimises everything once, with the callees private to it.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, typing
from numba.core.runtime import rtsys

from motifwatch.core.jit.pipeline import LeanPipeline


class WholeProgram(LeanPipeline):
    """The pipeline of a kernel that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Program(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _collecting_rarely():
            return super().compile_extra(function)


class Callee:
    """A kernel as other kernels call it. `get_call_template` takes the place of its dispatcher's."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._results: dict[tuple[Any, ...], Any] = {}

    def get_call_template(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        python_signature, arguments = self._dispatcher._compiler.fold_argument_types(arguments, named)
        if arguments not in self._results:
            self._results[arguments] = self._translate(arguments)
        name, signature = self._dispatcher.py_func.__name__, self._results[arguments].signature
        template = typing.make_concrete_template(name, key=name, signatures=[signature])
        return template, python_signature, arguments, {}

    def translated(self, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        """numba's description of the function, and the library that has its code."""
        return self._results[arguments].fndesc, self._results[arguments].library

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        function, target = self._dispatcher.py_func, self._dispatcher.targetdescr
        flags = target.options.parse_as_flags(compiler.Flags(), self._dispatcher.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        part = _Part(target.target_context.codegen(), function.__qualname__)
        pipeline = LeanPipeline(
            target.typing_context, target.target_context, part, arguments, None, flags, {}
        )
        return pipeline.compile_extra(function)


def load_cached(cache: Any, signature: Any, context: Any) -> Any:
    """Takes the place of a cache's `load_overload`, which first imports all that only a compile needs."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A callee's LLVM code, which never runs by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Program(codegen.JITCodeLibrary):  # type: ignore[misc]
    _linking_libraries: list[Any]
    _optimize_functions = _Part._optimize_functions

    def finalize(self) -> None:
        # Callers come before their callees: the linker leaves out what nothing calls yet.
        reached: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in reached:
                for called in library._linking_libraries if isinstance(library, _Part) else ():
                    visit(called)
                reached[library] = None

        for library in self._linking_libraries:
            visit(library)
        self._linking_libraries = list(reversed(reached))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # Kernels follow links and copy a few bytes, so their loops gain nothing from more.
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """The compiler makes millions of objects, and the usual thresholds have them scanned over and over."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
