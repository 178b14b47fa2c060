"""Those of numba's compiler passes that a kernel needs."""

from typing import Any, ClassVar

from numba import types
from numba.core import compiler, typed_passes, typing, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.rewrites.static_binop import DetectStaticBinops
from numba.core.rewrites.static_getitem import RewriteConstGetitems
from numba.core.ssa import reconstruct_ssa

from motifwatch.core.jit.bundles import bundled
from motifwatch.core.jit.lowering import LeanLowering, is_plain_builtin


class LeanPipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Without those for closures, generators, `with`, `raise`, array expressions and reference counts."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("lean")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            _MarkingConstants,
            _Typing,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=False)
class _MarkingConstants(FunctionPass):  # type: ignore[misc]
    """Indices and exponents. numba's own pass also works out how long every variable lives."""

    _name = "lean_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for rewrite in (RewriteConstGetitems(state), DetectStaticBinops(state)):
            for label, block in code.blocks.items():
                if rewrite.match(code, block, None, None):
                    code.blocks[label] = rewrite.apply()
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _Typing(FunctionPass):  # type: ignore[misc]
    _name = "lean_typing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = reconstruct_ssa(state.func_ir)
        code._definitions = build_definitions(code.blocks)
        arguments = zip(code.arg_names, state.args, strict=True)
        bundles = {name: bundled(kind) for name, kind in arguments if bundled(kind) != kind}
        state.typemap, state.return_type, state.calltypes, _ = typed_passes.type_inference_stage(
            _RememberingContext(state.typingctx), state.targetctx, code, state.args, None, bundles
        )
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        state.type_annotation = ""
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "lean_lowering"
    lowering_class = LeanLowering


class _RememberingContext:
    """Type inference asks numba's context the same few questions over and over."""

    _signatures: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: tuple[Any, ...], named: Any) -> Any:
        if is_plain_builtin(builtin := getattr(function, "typing_key", None), kinds):
            plain = [types.unliteral(kind) for kind in kinds]
            is_converted = builtin is int and not isinstance(plain[0], types.Integer)
            return typing.signature(types.intp if is_converted else self._context.unify_types(*plain), *plain)
        if named:
            return self._context.resolve_function_type(function, kinds, named)
        if (key := (function, *kinds)) not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, kinds, named)
        return self._signatures[key]
