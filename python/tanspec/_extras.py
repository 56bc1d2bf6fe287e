"""Libraries that only some features need."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(f"{module} is not installed; run pip install 'tanspec[{extra}]'") from None
