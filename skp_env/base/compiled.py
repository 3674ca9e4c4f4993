"""How kernels are compiled. Importing this loads numba, so `skp_env` does it only on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **more: Any) -> Function:
    """Compile on first use, without the GIL. Cached on disk if any cache folder can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}} | more
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no array, compiled without numba's counts of references.

    Those cost an atomic operation for each array at each call, which doubles the time of a sweep along short rows.
    """
    return kernel(function, _nrt=False)
