"""The decorators that compile kernels with numba, and the key under which compiled code is cached.

Importing this module loads numba, so `skp_env` imports it only when a kernel is first needed.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    # No kernel is called through a C pointer, so compiling that wrapper would only take time.
    "no_cfunc_wrapper": True,
}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function on its first use. It runs without the GIL, and is cached on disk where that is possible.

    Args:
        options: Further options for `numba.njit`.
    """
    options = _OPTIONS | options
    # numba raises RuntimeError if no cache folder can be written. AttributeError means that its private attributes
    # have changed, and then it is safer to compile in each process than to load code that may be stale.
    with suppress(RuntimeError, AttributeError):
        dispatcher = numba.njit(cache=True, **options)(function)
        _key_cache_on_dependencies(dispatcher)
        return cast(Function, dispatcher)
    return cast(Function, numba.njit(**options)(function))


def bare_kernel(function: Function, **options: Any) -> Function:
    """Compile a kernel that makes no array, without numba's reference counts.

    Those cost an atomic operation for each array at each call, which doubles the time of a sweep along short rows.
    """
    return kernel(function, _nrt=False, **options)


def inner_kernel(function: Function) -> Function:
    """Compile a `bare_kernel` that only other kernels call, which is quicker. Python must never call the result.

    numba's rewrites are skipped, so the function can unpack a tuple but cannot slice one.
    """
    return bare_kernel(function, no_cpython_wrapper=True, no_rewrites=True)


def _key_cache_on_dependencies(dispatcher: Any) -> None:
    """Make a kernel's cache stale whenever a function or constant that the kernel uses has changed.

    By itself numba looks only at the kernel's own file, and pip leaves the cache in place on an upgrade.
    """
    cache = dispatcher._cache
    index = cache._cache_file
    own_stamp = index._source_stamp
    load = cache.load_overload

    # numba always tries to load before it compiles and saves. Only by then are all the kernel's globals defined.
    def load_if_fresh(*arguments: Any) -> Any:
        index._source_stamp = (own_stamp, _fingerprint(dispatcher))
        try:
            return load(*arguments)
        except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
            # The cache names a class that an upgrade has renamed or moved, or its file was cut short.
            cache.flush()
            return None

    cache.load_overload = load_if_fresh


def _fingerprint(dispatcher: Any) -> str:
    """Return a hash of the code and the constants that are compiled into a kernel, from whichever module."""
    our_packages = {"skp_env", _package_of(dispatcher.py_func.__module__)}
    digest = hashlib.sha256()
    seen: set[FunctionType] = set()
    pending = [dispatcher]
    while pending:
        value = pending.pop()
        if hasattr(value, "py_func"):
            for name, option in sorted(value.targetoptions.items()):
                digest.update(repr((name, sorted(option) if isinstance(option, set) else option)).encode())
            value = value.py_func

        if isinstance(value, FunctionType):
            if value not in seen and _package_of(value.__module__) in our_packages:
                seen.add(value)
                pending.extend(_parts_of(value, our_packages))
        elif isinstance(value, type):
            digest.update(repr((value.__name__, getattr(value, "_fields", ()))).encode())
        elif not callable(value) and not isinstance(value, ModuleType):
            digest.update(pickle.dumps(value))
    return digest.hexdigest()


def _parts_of(function: FunctionType, our_packages: set[str]) -> Iterator[Any]:
    """Yield a function's bytecode, and every value that it may take from outside itself."""
    names: list[str] = []
    codes = [function.__code__]
    while codes:
        code = codes.pop()
        names += code.co_names
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield repr((code.co_code, code.co_names, constants))
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())

    # A name is either a global, or an attribute of one of our modules, as in `backup.add_row`.
    namespaces = [function.__globals__]
    for namespace in namespaces:
        for value in (namespace[name] for name in names if name in namespace):
            if not isinstance(value, ModuleType):
                yield value
            elif _package_of(value.__name__) in our_packages and not any(vars(value) is each for each in namespaces):
                namespaces.append(vars(value))

    # The fields of a named tuple are compiled to positions, even if the kernel only receives the tuple.
    yield from (
        value for value in function.__globals__.values() if isinstance(value, type) and issubclass(value, tuple)
    )


def _package_of(module_name: str) -> str:
    return module_name.partition(".")[0]
