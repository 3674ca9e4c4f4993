"""The built-in instances, which load by name. All but the paper's are made up."""

from pathlib import Path

DATA = Path(__file__).parent / "data"

CAPACITIES = {"workout": 60}
"""The capacity of each built-in log, since a log states none."""


def _files() -> dict[str, Path]:
    return {file.stem: file for file in DATA.iterdir() if file.suffix in (".json", ".csv")}


def names() -> list[str]:
    """List the names of the built-in instances."""
    return sorted(_files())


def path(name: str) -> Path | None:
    """Return the file of a built-in instance, or None if there is no such name."""
    return _files().get(name)
