"""Numba's stages of compilation, as the engine changes them."""

from types import BuiltinFunctionType
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonTypeInference

from ibmcarp.engine.core.lanes import mark_loops

# `_LowerHelper` rests on what Numba does not document. A later release compiles helpers in its own way.
_LATEST_KNOWN = (0, 68)


class _MarksLoops(Lower):  # type: ignore[misc]
    def post_lower(self) -> None:
        super().post_lower()
        # A loop with checks cannot vectorise, and LLVM would say so.
        if not numba.config.BOUNDSCHECK:
            mark_loops(self.function)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerStep(NativeLowering):  # type: ignore[misc]
    _name = "ibmcarp_step_lowering"
    lowering_class = _MarksLoops


class _OnlyLinked(JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, which is not optimised or made into machine code until it is part of a step."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerHelper(_LowerStep):
    """Numba would finish each helper as if Python could call it, which doubles the first run's wait."""

    _name = "ibmcarp_helper_lowering"

    def run_pass(self, state: Any) -> bool:
        if numba.version_info.short > _LATEST_KNOWN:
            return super().run_pass(state)
        context = state.targetctx
        state.library = _OnlyLinked(context.codegen(), state.func_id.func_qualname)
        state.targetctx = context.subtarget()
        state.targetctx.get_executable = _handle
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


def _handle(*_: object) -> BuiltinFunctionType:
    """Numba knows a compiled function by a built-in function of its own, which is never called."""
    return object().__sizeof__  # type: ignore[return-value]


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypesOfViews(NopythonTypeInference):  # type: ignore[misc]
    """Numba lets a function return an array only if references are counted, so say that they are."""

    _name = "ibmcarp_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.targetctx
        state.targetctx = context.subtarget(enable_nrt=True)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


def _compiler(in_place_of: dict[type, type]) -> type:
    class Compiler(CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            for position, (stage, description) in enumerate(pipeline.passes):
                pipeline.passes[position] = (in_place_of.get(stage, stage), description)
            return [pipeline]

    return Compiler


STEP = _compiler({NativeLowering: _LowerStep})
HELPER = _compiler({NativeLowering: _LowerHelper})
GETTER = _compiler({NativeLowering: _LowerHelper, NopythonTypeInference: _InferTypesOfViews})
