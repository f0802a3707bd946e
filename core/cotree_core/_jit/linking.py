"""Whole-program compilation of kernels.

Left alone, numba optimises every function, and generates its machine code, together with all that
it calls, so a deep call graph is compiled once for each of its levels. Here an inner kernel stops
at unoptimised LLVM IR. An entry kernel links all that it reaches, makes it private, and is
optimised once, which also lets LLVM drop the unused parts of array arguments.
"""

import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, compiler_machinery, typed_passes, untyped_passes

from cotree_core._jit.dispatching import EntryDispatcher, InnerDispatcher
from cotree_core._jit.inference import RememberingContext
from cotree_core._jit.lowering import InnerLower

_MANY_KERNELS = 25
#: Inner kernels have no closures, array expressions or references to release, and lower otherwise.
_SKIPPED_PASSES = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
}


class _InnerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


def _link_into(target: Any, modules: list[Any]) -> None:
    """Each link reads its whole target, so join the modules by halves. That uses them up."""
    half = len(modules) // 2
    for part in filter(None, (modules[:half], modules[half:])):
        _link_into(part[0], part[1:])
        target.link_in(part[0])


class _EntryLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        # numba builds a pipeline for each declaration too.
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self._is_large:
            super()._optimize_final_module()
            return
        # numba optimises twice, to prune reference counts, of which inner kernels have none.
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False)
        passes.run(self._final_module, builder)

    def finalize(self) -> None:
        for callee in self._linking_libraries:
            # The entry would release a reference that the callee never took.
            if isinstance(callee, _InnerLibrary) and callee.returns_array:
                raise TypeError(f"an entry cannot take an array from {callee.function_name}")
        reached = list(dict.fromkeys(self._linking_libraries))
        for library in reached:
            if isinstance(library, _InnerLibrary):
                callees = dict.fromkeys(library._linking_libraries)
                reached += [callee for callee in callees if callee not in reached]
        self._linking_libraries = [each for each in reached if not isinstance(each, _InnerLibrary)]
        inner = [each for each in reached if isinstance(each, _InnerLibrary)]
        self._is_large = len(inner) > _MANY_KERNELS
        _link_into(self._final_module, [each._final_module.clone() for each in inner])
        for library in inner:
            self._final_module.get_function(library.function_name).linkage = llvm.Linkage.internal
        super().finalize()


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _InnerLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "cotree_inner_lowering"
    lowering_class = InnerLower

    def run_pass(self, state: Any) -> bool:
        super().run_pass(state)
        # numba knows a callee by its entry point. With no machine code, any token will do.
        lowered = state["cr"] = state["cr"]._replace(cfunc=object())
        library = state.library
        library.function_name = lowered.fndesc.llvm_func_name
        result = state.targetctx.data_model_manager[state.return_type]
        library.returns_array = result.contains_nrt_meminfo()
        state.targetctx._defns[lowered.cfunc].append(library.convention, lowered.fndesc.argtypes)
        return True


class _InnerCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        self.state.flags.no_compile = True
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), "inner")
        self.state.typingctx = RememberingContext(self.state.typingctx)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_InnerLowering, typed_passes.NativeLowering)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _SKIPPED_PASSES]
        pipeline.finalize()
        return [pipeline]


class _EntryCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class InnerKernel:
    """Only a compile needs its dispatcher, and making them all would slow each start."""

    def __init__(self, function: Any, *, always_inline: bool) -> None:
        self.py_func, self._always_inline = function, always_inline

    @functools.cached_property
    def _dispatcher(self) -> InnerDispatcher:
        own = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": self._always_inline}
        options = _OPTIONS | own
        return InnerDispatcher(self.py_func, targetoptions=options, pipeline_class=_InnerCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        raise TypeError(f"only kernels can call {self.py_func.__name__}")


def entry_dispatcher(function: Any) -> Any:
    options = _OPTIONS | {"nogil": True}
    return EntryDispatcher(function, targetoptions=options, pipeline_class=_EntryCompiler)
