"""Ways to compile sooner. None changes what the code computes."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Numba makes so many objects that Python would spend a tenth of the time searching them for garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class OptimisedOnce(codegen.JITCodeLibrary):
    """Numba optimises three times, in order to remove reference counts. Code that has none needs only the last."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class Unoptimised(OptimisedOnce):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class BareCompiler(compiler.Compiler):
    """A Numba pipeline for a kernel that makes no array."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = OptimisedOnce(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
