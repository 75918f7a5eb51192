"""Loops that Numba compiles. It takes half a second to load, so a module of kernels is imported where it is used."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(signature: str, *, any_order: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compiled on import, and kept on disk for later processes. With `any_order`, sums may be regrouped."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"} if any_order else False,
    }

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written, or the disk is full
            return numba.njit(signature, **options)(function)

    return compiled
