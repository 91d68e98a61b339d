"""qdldl, feral, daqp and piqp only save time, and some platforms have no wheels of them."""

from __future__ import annotations

from functools import cache
from importlib import import_module


@cache
def is_installed(name: str) -> bool:
    try:
        import_module(name)
    except ImportError:
        return False
    return True
