"""The public functions that read and write instances. Each imports its readers on first use, to start quickly."""

import os
from typing import TYPE_CHECKING, Any

from skp_env.problem.instance import Instance

if TYPE_CHECKING:
    from skp_env.formats.log.history import ObservationLog

Source = str | os.PathLike[str] | Instance
"""`load` takes a path, the name of a built-in instance, or an Instance."""


def load(path: Source, **options: Any) -> Instance:
    """Read an instance from a file or a catalog name, or copy an Instance with other settings.

    A file is JSON, a log or a classic knapsack file; its content tells which. A log is a table (CSV or xlsx), a JUnit
    report or a folder of them, or pytest-split's durations. What was understood or left out is in the result's
    `notes`. Each option is the twin of a flag of `skp`, and None means not given:

    - any source: `capacity`, `max_risk`, `resolution`, `unit`, `time_format`, `day_length`; any text file: `encoding`
    - the stakes, for any source: `overrun_cost`, `overtime_rate`, `overrun_pays`, `max_overrun`, `setup`
    - any log: `reward` (a number, "size" or "estimate"), `items`, `id_column`, `allow_new`, `prior`,
      `skip_incomplete`, `merge_names`, `forecast`
    - logs with runs: `last`, `half_life`
    - tables: `item_column`, `size_column`, `start_column`, `end_column`, `reward_column`, `run_column`, `wide`,
      `where` ("COLUMN=VALUE", a list of those, or {column: value or values}), `decimal`, `date_order`, `clock`,
      `sheet`. A start or an end whose date and time are in two columns is a list of both headers.
      `run_column` may be a list too.
    - forecasts from a table: `estimate_column`, `by` (a header, or a list of those)
    - classic files: `block`, `noise` (a family's name, or {multiple: chance})

    Raises:
        InputError: For bad input, and for an option that is unknown or does not apply to this source.
    """
    if isinstance(path, Instance) and not options:
        return path
    from skp_env.formats import sources
    from skp_env.formats.parsing.options import parse_options

    return sources.read(path, parse_options(options))


def from_rows(rows: Any, **options: Any) -> Instance:
    """Make an instance from a log in memory, with the options of `load`.

    `rows` holds (item, size[, reward[, probability]]) rows, or rows under a header row, or a mapping per row; or it
    maps headers to columns, as a dict of arrays, a structured array or a data frame does. None and NaN are missing.

    >>> from_rows([("row", 10, 90), ("row", 14, 120), ("plank", 3, 12)], capacity=15).table.names
    ('row', 'plank')
    """
    from skp_env.formats import sources
    from skp_env.formats.parsing.options import parse_options

    return sources.read_rows(rows, parse_options(options)).instance()


def read_log(source: Any, **options: Any) -> "ObservationLog":
    """Read a log's rows as arrays. The source and the options are those of `load` or `from_rows`.

    The result's `instance()` is what they return, and `instance(before=r)` uses only the runs before the r-th.

    >>> log = read_log({"day": [2, 1], "item": ["a", "a"], "size": [5, 3]}, run_column="day", reward=1, capacity=9)
    >>> log.runs.tolist(), log.instance(before=1).table.values.tolist()
    ([1, 0], [3.0])
    """
    from skp_env.formats import sources
    from skp_env.formats.parsing.options import parse_options

    return sources.read_log(source, parse_options(options))


def duration(value: object, unit: str | None, time_format: str | None = None, *, what: str = "the duration") -> float:
    """Convert a duration such as '10m' or '1:05:00' to `unit`. A plain number is taken to be in that unit already.

    Args:
        time_format: Whether '12:30' is "mm:ss" or "hh:mm".
        what: The name of the value in an error message.

    >>> duration("1h30m", "minutes")
    90.0
    """
    from skp_env.formats.parsing.units import in_unit

    return in_unit(value, unit, time_format, what)


def save(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Write an instance as JSON, with one item on each line. A failure leaves the old file whole."""
    from skp_env.base.files import atomic_write
    from skp_env.formats.json import document, json_text

    data = json_text.dump(document.to_document(instance))
    with atomic_write(path) as file:
        file.write(data)
