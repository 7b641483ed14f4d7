"""The kernels' disk cache. Whatever happens to its files, the worst result is a new compilation.

numba's own cache raises on a damaged file or a full disk, and cannot read from a folder that it may
not write. Its index also races: two processes can give one file's name to different code. Here each
compiled kernel is one file, named by what it was made from, and holding its own checksum.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import pkgutil
import sys
import uuid
from collections.abc import Callable
from pathlib import Path

import llvmlite
import numba
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """Replaces a dispatcher's cache. The function's `__qualname__` must identify its source."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    callees, parts = pickle.loads(content)
                    for callee in callees:
                        _ = pkgutil.resolve_name(callee).compiled
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals:
            _report(f"{self._function.__name__} holds an address in this process")
            return
        names = [function.name for function in compiled.library._final_module.functions]
        callees = [name for name in names if name.startswith("pymc_stable.")]  # `by_symbol`
        content, failures = dumps((callees, compiled._reduce())), []
        for path in self._paths(signature, compiled.codegen):
            try:
                _write_whole(path, hashlib.sha256(content).digest() + content)
                return
            except OSError as error:
                failures.append(f"{error.strerror}: {path.parent}")
        _report(failures[-1])

    def _paths(self, signature: object, codegen: Codegen) -> list[Path]:
        """Where the file may be, best place first."""
        function = self._function
        if numba.config.CACHE_DIR:
            folders = [Path(numba.config.CACHE_DIR, "pymc_stable")]
        else:
            beside = Path(inspect.getfile(function)).parent / "__pycache__"
            folders = [beside, Path(user_cache_dir("numba", appauthor=False), "pymc_stable")]
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        target = codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK)
        key = function.__module__, function.__qualname__, signature, tools, target
        name = f"{function.__name__}.{hashlib.sha256(str(key).encode()).hexdigest()[:20]}.nbc"
        return [folder / name for folder in folders]


def _write_whole(path: Path, content: bytes) -> None:
    """Other processes see all of the file, or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _report(cause: str) -> None:
    logging.getLogger("pymc_stable").warning(
        f"pymc_stable: cannot store compiled code ({cause}), so each process will compile it "
        "again. Set NUMBA_CACHE_DIR to a writable folder with room in it."
    )
