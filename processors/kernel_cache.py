"""The disk cache of compiled kernels.

Numba's own cache notices an edit to a kernel's file, but not to a constant or a kernel that it
takes from another. Here a kernel is filed under a digest of everything that is compiled into it:
its code, the values that it names, the kernels that it calls, and the fields of its arguments.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, EnumMeta
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm  # type: ignore[import-untyped]
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_FORMAT = 2  # of the files
_KEPT_SECONDS = 30 * 86400  # how long another version of a kernel stays, for a return to it
_LIBRARIES = "math", "numba", "numpy"  # their versions stand for their content


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, with NumPy's NaN arithmetic, by default free of the GIL, and cached here."""
    dispatcher = numba.njit(error_model="numpy", **{"nogil": True} | options)(function)
    dispatcher._cache = _Cache(dispatcher)
    return dispatcher


def folders() -> list[Path]:
    """Where kernels are looked for. A new one is kept in the first that can be written."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    first = Path(chosen) if chosen else Path(__file__).parent / "__pycache__"
    return [first / "kernels", users / "sounderd" / "kernels"]


class _Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    def _file_name(self, arguments: Any) -> str:
        machine = self._dispatcher.targetctx.codegen().magic_tuple()
        tools = _FORMAT, sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        kinds = [_described(kind) for kind in getattr(arguments, "args", arguments)]
        parts = machine, tools, kinds, *_ingredients(self._dispatcher, set(), ())
        return f"{self._name}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own cache sets up the whole compiler here, which takes as long as importing it.
        rtsys.initialize(target_context)
        name = self._file_name(sig)
        for folder in folders():
            # A file that is absent or damaged costs only the time to compile the kernel again.
            with suppress(Exception):
                content = (folder / name).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return _rebuilt(target_context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return  # it holds addresses in this process
        name, content = self._file_name(sig), serialize.dumps(_reduced(cres))
        for folder in folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=folder) as scratch:
                    (new := Path(scratch, name)).write_bytes(
                        hashlib.sha256(content).digest() + content
                    )
                    new.replace(folder / name)
                for other in folder.glob(f"{self._name}-*"):
                    if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                        other.unlink()
                return
        _warn_once()


def _reduced(result: Any) -> tuple[Any, ...]:
    """What Numba would store, with the parts that are slow to load left out or set aside."""
    (name, kind, (machine_code, bitcode)), *middle, environments = result._reduce()
    module = result.library._get_module_for_linking()
    symbols = [
        one.name for one in (*module.functions, *module.global_variables) if not one.is_declaration
    ]
    library = name, kind, (machine_code, llvm.parse_assembly("").as_bitcode())
    # Each of Numba's own functions has an environment of Python constants, which is mostly empty.
    # Loading even an empty one would import its module, and with it SciPy.
    return symbols, bitcode, library, *middle, tuple(one for one in environments if one.consts)


def _rebuilt(context: Any, symbols: list[str], bitcode: bytes, *parts: Any) -> Any:
    """The bitcode is needed only if a new kernel calls this one, and is not parsed until then."""
    context.codegen()._engine._defined_symbols.update(symbols)
    result = compiler.CompileResult._rebuild(context, *parts)
    result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
    return result


@cache
def _warn_once() -> None:
    log.warning(
        "compiled kernels cannot be kept in %s, so every start compiles them again; "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        " or ".join(map(str, folders())),
    )


def _described(kind: Any) -> Any:
    """An argument's Numba type. Its name alone leaves out the fields of a named tuple."""
    members = kind.types if isinstance(kind, numba.types.BaseTuple) else ()
    return str(kind), getattr(kind, "fields", None), [_described(one) for one in members]


def _ingredients(value: Any, seen: set[int], names: tuple[str, ...]) -> Iterator[Any]:
    """What the compiler takes from a value. `names` are the attributes that its user may read."""
    inner: list[Any] = []
    if hasattr(value, "py_func") and not isinstance(value, ModuleType):
        yield sorted((key, _in_order(option)) for key, option in value.targetoptions.items())
        inner = [value.py_func]
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            inner = [vars(value)[name] for name in names if name in vars(value)]
            names = tuple(name for name in names if name != value.__name__.rpartition(".")[2])
    elif isinstance(value, numba.core.extending._Intrinsic):
        # Its module also registers the types and operators that it gives rise to.
        yield value.__name__, _source(value._defn.__module__)
    elif isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in _LIBRARIES:
        if id(value) not in seen:
            seen.add(id(value))
            names = ()
            for code in _nested(value.__code__):
                names += code.co_names
                constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
                yield code.co_code, code.co_names, code.co_varnames[: code.co_argcount]
                yield [_in_order(one) for one in constants if one is None or one != value.__doc__]
            inner = [value.__globals__[name] for name in names if name in value.__globals__]
            inner += [value.__defaults__, *(cell.cell_contents for cell in value.__closure__ or ())]
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        inner = list(value)
    elif isinstance(value, EnumMeta):
        yield [(name, one.value) for name, one in dict[str, Enum](value.__members__).items()]
    elif isinstance(value, type | FunctionType):
        yield value.__qualname__, getattr(value, "_fields", None)
        inner = [*getattr(value, "_field_defaults", {}).values()]
    else:
        yield value
    for one in inner:
        yield from _ingredients(one, seen, names)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for one in code.co_consts:
        if isinstance(one, CodeType):
            yield from _nested(one)


def _in_order(value: Any) -> str:
    return repr(sorted(value) if isinstance(value, set | frozenset) else value)


@cache
def _source(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
