"""numba's cache of machine code, made safe against upgrades, damage and a full disk.

It overrides private methods of numba's, so try a new numba before pinning it.
"""

import hashlib
import logging
import pickle
import sys
import zlib
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_FORMAT = 2


class DiskCache(FunctionCache):  # type: ignore[misc]
    """What cannot be loaded is compiled again, and what cannot be saved still runs."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, so after an upgrade it would run the old code
        # of the steps that the kernel calls.
        package = _digest(function.__module__.partition(".")[0])
        stamp = _FORMAT, self._impl.locator.get_source_stamp(), package
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own loader first sets up the whole compiler, which is a third of a short run."""
        rtsys.initialize(context)
        import_module("numba.cpython.hashing")  # defines symbols that cached code may need
        try:
            return self._load_overload(signature, context)
        except Exception:  # unpickling raises whatever the damage happens to cause
            log.debug("%s holds a damaged kernel", self.cache_path, exc_info=True)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except OSError as error:
            _warn_unsaved(error.strerror)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each entry has a checksum, since damaged machine code would crash the process.

    It also names its source and signature: numba writes the index first, so after a power cut or
    a failed write the index can point at another kernel's code.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        stamp, saved_key, data = pickle.loads(entry)
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # the next save replaces it
            return {}


@cache
def _warn_unsaved(cause: str) -> None:
    log.warning(
        "the compiled filters cannot be saved (%s), so the next start compiles again: "
        "make room, or set NUMBA_CACHE_DIR to a folder that can be written",
        cause,
    )


@cache
def _digest(package: str) -> bytes:
    """Of the files that a package's kernels may draw on: those that compile, and our codes."""
    digest = hashlib.sha256((Path(__file__).parents[1] / "quality.py").read_bytes())
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        for path in sorted(Path(folder).rglob("*.py")):
            if b"kernel" in (source := path.read_bytes()):
                digest.update(source)
    return digest.digest()
