"""The built-in instances, which load by name. All but the paper's are made up."""

from pathlib import Path

DATA = Path(__file__).parent / "data"


def names() -> list[str]:
    return sorted(path.stem for path in DATA.glob("*.json"))


def path(name: str) -> Path | None:
    """The file of a catalog name, or None if there is no such name."""
    return DATA / f"{name}.json" if name in names() else None
