"""numba's cache with a checksum. Without one, machine code that was damaged on disk would be run.

This leans on numba's inner classes, so the kernel does without a cache if they ever change.
"""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize
from numba.core.ccallback import CFunc

from estiblocks.runner.kernel.intrinsics import OPTIONS


class _CheckedCode(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """A damaged entry is a miss, and is written anew."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        packed = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(packed).digest(), packed

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        digest, packed = stored
        sound = hashlib.sha256(packed).digest() == digest
        return super().rebuild(context, pickle.loads(packed)) if sound else None


class _CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CheckedCode


def cached_function(entry: Callable[..., Any], signature: Any) -> Any:
    function: Any = CFunc(entry, (signature.args, signature.return_type), locals={}, options=dict(OPTIONS))
    function._cache = _CheckedCache(entry)
    function.compile()
    return function
