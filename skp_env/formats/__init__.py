"""Reading and writing instances."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from skp_env import catalog
from skp_env.errors import check_keys
from skp_env.files import atomic_write
from skp_env.formats.document import from_document, to_document
from skp_env.formats.units import duration
from skp_env.instance import Instance

__all__ = ["Source", "duration", "load", "save"]

Source = str | os.PathLike[str] | Instance


def load(path: Source, **options: Any) -> Instance:
    """An instance from a JSON file or a catalog name, or a given Instance with other settings."""
    check_keys(options, [], ["capacity", "max_risk", "resolution"])
    options = {key: value for key, value in options.items() if value is not None}
    if isinstance(path, Instance):
        return replace(path, **options) if options else path
    return from_document(json.loads((catalog.path(str(path)) or Path(path)).read_text()), **options)


def save(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write an instance as JSON."""
    with atomic_write(path) as file:
        file.write(json.dumps(to_document(instance)).encode())
