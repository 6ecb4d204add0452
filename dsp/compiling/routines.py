"""Functions that only kernels call, compiled no further than a kernel needs them.

`numba.njit` optimises each function and makes machine code of it, and then does both again inside every caller. A
routine stops at unoptimised LLVM code, which the kernel links in and optimises once. It makes no arrays.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import compiler, cpu_options, registry
from numba.extending import lower_builtin, type_callable

from ..jit import FAST_MATH
from .haste import Unoptimised

Function = TypeVar("Function", bound=Callable[..., Any])


def routine(function: Function) -> Function:
    """A routine that is merged into its callers."""
    return _register(function, "alwaysinline")


def long_routine(function: Function) -> Function:
    """A routine that LLVM may leave as a function of its own."""
    return _register(function)


def rare_routine(function: Function) -> Function:
    """A routine that seldom runs, and is kept out of the way of the code that always does."""
    return _register(function, "cold", "noinline")


def _register(function: Function, *attributes: str) -> Function:
    @functools.cache
    def compiled(*kinds: Any) -> Any:
        flags, target = compiler.Flags(), registry.cpu_target
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        flags.nrt, flags.error_model = False, "numpy"
        flags.fastmath = cpu_options.FastMathOptions(FAST_MATH)
        context = target.target_context.subtarget(enable_nrt=False)
        library = Unoptimised(context.codegen(), function.__qualname__)
        result = compiler.compile_extra(target.typing_context, context, function, kinds, None, flags, {}, library)
        for attribute in attributes:
            library.get_function(result.fndesc.llvm_func_name).add_function_attribute(attribute)
        return result

    @functools.wraps(function)
    def signature(*kinds: Any) -> Any:
        return compiled(*map(types.unliteral, kinds)).signature

    type_callable(function)(lambda context: signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, wanted: Any, values: Any) -> Any:
        result = compiled(*wanted.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, wanted, values)

    return function
