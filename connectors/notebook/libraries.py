"""The libraries that only notebooks need."""

import importlib
from typing import Any


def optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        library = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != library:
            raise
        advice = f"this needs {library}: run `pip install {library}`, or install sojourn with its extra, sojourn[plot]"
        raise ModuleNotFoundError(advice, name=library) from None
