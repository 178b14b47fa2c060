"""The decorator for numba kernels, and the cache of their machine code.

numba's own cache does not notice a change to a kernel that is called from another file, and fails where
neither the install nor a home folder can be written. This one is keyed by the content of a kernel's
module and of the modules that it imports from, and always finds a folder.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from motifwatch.core.jit.notice import CompileNotice

# `linking` and what it imports lean on numba's internals, so other versions compile the usual way.
_IS_KNOWN_NUMBA = numba.version_info.short == (0, 68)
if _IS_KNOWN_NUMBA:
    from motifwatch.core.jit import linking

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^ *from motifwatch\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

event.register("numba:compile", CompileNotice())


def lean_kernel(function: Function) -> Function:
    """Compile on first call, cached, without the GIL. Division by zero follows numpy.

    A kernel neither allocates nor returns an array, so none is reference-counted. It calls only other
    kernels, and never itself. Only a constant index may count from the end. A named tuple that holds records
    is read by its fields' names. A kernel has no inner function, comprehension, `with`, `try` or `raise`.
    """
    options: dict[str, object] = {"cache": True, "nogil": True, "error_model": "numpy"}
    options |= {"no_cfunc_wrapper": True, "_nrt": False}
    if _IS_KNOWN_NUMBA:
        options["pipeline_class"] = linking.WholeProgram
    usual_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ContentLocator.__name__}"
    try:
        compiled = numba.njit(**options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual_locators
    if resolve := getattr(compiled, "get_call_template", None):
        if _IS_KNOWN_NUMBA:
            compiled._cache.load_overload = partial(linking.load_cached, compiled._cache)
            compiled.callee = linking.Callee(compiled)
            resolve = compiled.callee.get_call_template
        # Otherwise a kernel is compiled anew for every constant and integer width that a caller passes.
        compiled.get_call_template = lambda args, named: resolve(tuple(map(_widened, args)), named)
    return cast(Function, compiled)


def of_fixed_types(kernel: Function) -> Function:
    """For Python to call a kernel very often. Every call must pass what the first did, laid out alike.

    numba would work out the type of every array in every call, which takes longer than a short run does.
    """
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        compiled = compiled or cast(Any, kernel).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def _widened(argument: Any) -> Any:
    plain = numba.types.unliteral(argument)
    if isinstance(plain, numba.types.Integer) and plain.bitwidth < 64:
        return numba.types.int64
    return numba.types.float64 if isinstance(plain, numba.types.Float) else plain


class ContentLocator(caching._CacheLocator):  # type: ignore[misc]
    """Tells numba where a kernel's machine code is kept."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno
        self._stamp = _content_stamp(Path(source).resolve())

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "ContentLocator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(cache_folder() / self._stamp)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def cache_folder() -> Path:
    """`MOTIFWATCH_CACHE`, else the user's cache folder, else a private temporary one."""
    chosen = os.environ.get("MOTIFWATCH_CACHE")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(chosen).absolute() if chosen else Path(user_cache) / "motifwatch"
    if preferred.is_absolute() and _can_write(preferred):
        return preferred
    fallback = _private_temporary_folder()
    if chosen and preferred.is_dir():
        # Kernels compiled into a read-only image are still worth having.
        for compiled in preferred.glob("*/*.nb?"):
            (fallback / compiled.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(compiled, fallback / compiled.parent.name / compiled.name)
    return fallback


def _private_temporary_folder() -> Path:
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"motifwatch-kernels-{os.getuid()}"
        if _can_write(folder):
            status = folder.lstat()
            # The cache holds machine code, so nobody else may be able to write to it.
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                return folder
    folder = Path(tempfile.mkdtemp(prefix="motifwatch-kernels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _content_stamp(source: Path) -> str:
    reached, pending = {source}, [source]
    while pending:
        imported = _imported_sources(pending.pop()) - reached
        reached |= imported
        pending += imported
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(reached):
        digest.update(path.read_bytes())
    return f"{source.stem}-{digest.hexdigest()[:16]}"


@cache
def _imported_sources(source: Path) -> frozenset[Path]:
    paths = []
    for module, names in _IMPORT.findall(source.read_bytes()):
        parent = _PACKAGE.joinpath(*module.decode().split("."))
        paths.append(parent.with_suffix(".py"))
        paths += [parent / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return frozenset(path for path in paths if path.is_file())
