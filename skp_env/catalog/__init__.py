"""The built-in instances, which load by name. All but the paper's are made up."""

from pathlib import Path

DATA = Path(__file__).parent / "data"

CAPACITIES = {"workout": 60}
"""For the logs, which state none."""


def _files() -> dict[str, Path]:
    return {file.stem: file for file in DATA.iterdir() if file.suffix in (".json", ".csv")}


def names() -> list[str]:
    return sorted(_files())


def path(name: str) -> Path | None:
    """The file of a catalog name, or None if there is no such name."""
    return _files().get(name)
