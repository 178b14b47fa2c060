"""Whole-program compilation for kernels that call kernels.

numba optimises, and makes machine code of, every kernel together with all that it calls, so a small kernel
is compiled again at each level above it. Here a called kernel is only translated. The outermost one then
optimises everything once, with the callees private to it, which also lets LLVM drop the arrays of a named
tuple that a callee never reads. This leans on numba's internals, so other versions compile the usual way.
A kernel may not call itself.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import codegen, compiler, typing
from numba.core.runtime import rtsys

SUPPORTED = numba.version_info.short == (0, 68)


class WholeProgram(compiler.Compiler):  # type: ignore[misc]
    """The pipeline of a kernel that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Program(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _collecting_rarely():
            return super().compile_extra(function)


class Callee:
    """Takes the place of a dispatcher's two methods by which other kernels call it."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_template(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        python_signature, arguments = self._dispatcher._compiler.fold_argument_types(arguments, named)
        if arguments not in self._signatures:
            self._signatures[arguments] = self._translate(arguments)
        name = self._dispatcher.py_func.__name__
        template = typing.make_concrete_template(name, key=name, signatures=[self._signatures[arguments]])
        return template, python_signature, arguments, {}

    def get_overload(self, arguments: tuple[Any, ...]) -> object:
        return self, tuple(arguments)

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        function, target = self._dispatcher.py_func, self._dispatcher.targetdescr
        flags = target.options.parse_as_flags(compiler.Flags(), self._dispatcher.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        part = _Part(target.target_context.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            target.typing_context, target.target_context, function, arguments, None, flags, {}, library=part
        )
        target.target_context.insert_user_function(self.get_overload(arguments), result.fndesc, [part])
        return result.signature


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
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """The compiler makes millions of objects, and the usual thresholds have them scanned over and over."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
