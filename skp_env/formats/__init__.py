"""Reading and writing instances. The readers are imported on first use."""

import os
from typing import Any

from skp_env.problem.instance import Instance

__all__ = ["Source", "duration", "from_rows", "load", "save"]

Source = str | os.PathLike[str] | Instance


def load(path: Source, **options: Any) -> Instance:
    """An instance from a file, from a catalog name, or from another Instance with other settings.

    A file is JSON, a log (CSV or xlsx) or a classic knapsack file; its content tells which. What was understood
    or left out is in the result's `notes`. Each option is the twin of a flag of `skp`, and None means not given:

    - any source: `capacity`, `max_risk`, `resolution`, `unit`, `time_format`; any text file: `encoding`
    - the stakes, for any source: `overrun_cost`, `overtime_rate`, `overrun_pays`, `max_overrun`, `setup`
    - logs: `item_column`, `size_column`, `reward_column`, `reward`, `items`, `skip_incomplete`, `merge_names`,
      `decimal`, `sheet`
    - classic files: `block`, `noise`

    Raises:
        InputError: For bad input, and for an option that is unknown or does not apply to this source.
    """
    if isinstance(path, Instance) and not options:
        return path
    from skp_env.formats import sources
    from skp_env.formats.common import options as checked

    return sources.read(path, checked.parse(options))


def from_rows(rows: Any, **options: Any) -> Instance:
    """An instance from a log in memory, with the options of `load`.

    `rows` holds (item, size[, reward[, probability]]) rows, or rows under a header row, or a mapping per row; or it
    maps headers to columns, as a dict of arrays, a structured array or a data frame does. None and NaN are missing.

    >>> from_rows([("row", 10, 90), ("row", 14, 120), ("plank", 3, 12)], capacity=15).table.names
    ('row', 'plank')
    """
    from skp_env.formats import sources
    from skp_env.formats.common import options as checked

    return sources.read_rows(rows, checked.parse(options))


def duration(value: object, unit: str | None, time_format: str | None = None, *, what: str = "the duration") -> float:
    """A number, which is taken to be in `unit`, or a duration such as '10m' or '1:05:00', converted to `unit`.

    `what` names the value in messages.
    """
    from skp_env.formats.common.units import in_unit

    return in_unit(value, unit, time_format, what)


def save(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write an instance as JSON, an item a line. A failure leaves the old file whole."""
    from skp_env.base.files import atomic_write
    from skp_env.formats.json import document, json_text

    data = json_text.dump(document.to_document(instance))
    with atomic_write(path) as file:
        file.write(data)
