"""What to tell a user whose log lacks a column: everything that is needed, as flags to copy."""

import math
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import combinations, islice

from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats.columns import quantities, stamps
from skp_env.formats.columns.header import Header, words
from skp_env.formats.columns.records import Column, agree, some
from skp_env.formats.grids.grid import Cell
from skp_env.formats.log import where
from skp_env.formats.log.today import Today
from skp_env.formats.parsing.options import Options

# Best first. These only word the advice: no column is taken on a guess.
_LIKELY = {
    "item": "name exercise task test testcase activity job ride procedure operation title id",
    "size": "duration minutes seconds elapsed runtime min mins sec secs ms hours time wait weight length cost",
    "reward": "value points score profit calories kcal benefit gain priority revenue",
    "start": "start started begin began beginning in from opened arrival",
    "end": "end ended finish finished stop stopped out to until closed completed departure",
    "run": "run build cycle date day week session round id",
}
_PEOPLE = {"first", "last", "given", "family", "middle", "full", "user", "patient", "customer", "surgeon", "owner"}
_MOMENTS = {"start", "started", "begin", "end", "ended", "finish", "finished", "date", "timestamp", "created"}
_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 50
"""A hint is tried on the first filled cells of its column, in the first rows. More is surer, and slower."""

NO_REWARD = (
    "name it with --reward-column, give rewards on the list of --items, or count every item as 1 with --reward 1"
)
NO_CAPACITY = "--capacity: a number in the log's unit, or a duration such as 10m"


def missing_columns(header: Header, roles: Sequence[str], options: Options) -> str:
    lacks = [_lack(role, header, options) for role in roles]
    shown = some([quoted(name) for name in header.names if name], 20)
    sentences = [f"{header.place} holds {shown}.", *lacks]
    if options.capacity is None:
        sentences.append(f"A log also needs {NO_CAPACITY}.")
    flags = _Sample(header).flags([role for role in roles if role in _LIKELY and not options.column(role)])
    headed = len(header.names) > 1 and not any(name[:1].isdigit() for name in header.names)
    if not headed and "--wide" not in flags:
        sentences.append(
            "A log starts with a header such as item,size,reward, divided by commas, semicolons or tabs. "
            "Without one, give positions, as in --item-column '#1' --size-column '#2'."
        )
    elif flags:
        sentences.append(f"Perhaps: {' '.join(flags)}")
    return " ".join(sentences)


def _lack(role: str, header: Header, options: Options) -> str:
    named, option = options.column(role), f"--{role}-column"
    if where.is_role(role):
        named, option = role.removeprefix(where.role("")), "--where"
    if named:
        return f"There is no column {quoted(named)} for {option}.{suggestion(named, header.names)}"
    return f"There is no column {role!r}; " + (f"{NO_REWARD}." if role == "reward" else f"name it with {option}.")


def no_rewards(today: Today | None, options: Options) -> str:
    """For a log that has no column of rewards."""
    unpaid = [name for name, entry in (today or {}).items() if entry.reward is None]
    also = f" It also needs {NO_CAPACITY}." if options.capacity is None else ""
    if today and len(unpaid) < len(today):
        return (
            f"the list gives no reward for {quoted(unpaid[0])} ({today[unpaid[0]].place}), and the log has no "
            f"column of rewards; give one there, or count the others as 1 with --reward 1.{also}"
        )
    return f"it holds no rewards; get the most items done with --reward 1, or fill the time with --reward size.{also}"


def refuse_stamps(sizes: Column) -> None:
    """A column of dates was given for the sizes."""
    cell = sizes.cells[sizes.codes[0]]
    if not quantities.can_be(cell, "size") and _is_dated(cell):
        raise InputError(
            f"{sizes.place(0)}: {quoted(cell)} is a date, not a size; for the time between two columns, "
            "give --start-column and --end-column"
        )


def is_like_run(name: str) -> bool:
    spelt = words(name)
    return bool(spelt) and set(spelt) <= {*_LIKELY["run"].split(), "no", "nr", "number"}


def _is_dated(cell: Cell) -> bool:
    found = stamps.stamp(cell)
    return found is not None and not (math.isnan(found.day_first) and math.isnan(found.month_first))


class _Sample:
    """The first cells of the columns that have no role yet."""

    def __init__(self, header: Header) -> None:
        self.names = header.names
        self.rows: list[list[Cell]] = []
        # Whatever is wrong further down is met again once the columns are known.
        with suppress(InputError):
            self.rows.extend(row for _, row in islice(header.body(), _SAMPLE_ROWS))
        self.rows = [row for row in self.rows if [str(cell).strip() for cell in row] != self.names]
        taken = {k for found in header.matches.values() for k in found}
        columns = {k: self._cells(k) for k, name in enumerate(self.names) if name and k not in taken}
        # R and pandas write the names of rows first, under no header.
        if not self.names[0] and 0 not in taken and not any(quantities.can_be(c, "size") for c in self._cells(0)):
            columns = {0: self._cells(0)} | columns
        self.free = {k: cells for k, cells in columns.items() if cells}

    def _cells(self, k: int) -> list[Cell]:
        cells = (row[k] for row in self.rows if k < len(row) and not quantities.is_missing(row[k]))
        return list(islice(cells, _SAMPLE_CELLS))

    def flags(self, roles: list[str]) -> list[str]:
        """The words of a command line that gives these roles the columns that can play them."""
        item = self._item() if "item" in roles else None
        if item is None and {"item", "size"} <= set(roles) and (wide := self._wide()):
            return wide + ["--reward 1"] * ("reward" in roles)
        flags = [] if item is None else [self._take("item", item)]
        if "size" in roles:
            flags += self._size()
        if "reward" in roles:
            likely = self._named("reward", self._holding(lambda cell: quantities.can_be(cell, "reward")))
            flags += [self._take("reward", likely[0])] if likely else ["--reward 1"] * bool(flags)
        return flags

    def _take(self, role: str, k: int) -> str:
        cells, name = self.free.pop(k), self.names[k]
        twins = [other for other, twin in enumerate(self.names) if twin == name and other != k]
        plain = (
            0 < len(name) <= 80
            and name == printable(name)
            and all(all(map(agree, cells, self._cells(t))) for t in twins)
        )
        return f"--{role}-column {shlex.quote(name if plain else f'#{k + 1}')}"

    def _holding(self, fits: Callable[[Cell], bool]) -> list[int]:
        """The columns whose cells pass a test. A few words, such as a row of units, don't count against one."""

        def holds(cells: list[Cell]) -> bool:
            misfits = [str(cell) for cell in cells if not fits(cell)]
            return 2 * len(misfits) < len(cells) and not any(c.isdigit() for text in misfits for c in text)

        return [k for k, cells in self.free.items() if holds(cells)]

    def _named(self, role: str, columns: Iterable[int]) -> list[int]:
        """Those whose headers suit the role, best first."""
        spelt = {k: words(self.names[k]) for k in columns}
        hinted = [k for hint in (role, *_LIKELY[role].split()) for k in spelt if hint in spelt[k]]
        return hinted or [k for k in spelt if suggestion(self.names[k], [role])]

    def _item(self) -> int | None:
        numbers = self._holding(lambda cell: quantities.can_be(cell, "size"))
        times = self._holding(lambda cell: stamps.stamp(cell) is not None)
        fit = [k for k in self.free if k not in times and not _PEOPLE & set(words(self.names[k]))]
        texts = [k for k in fit if k not in numbers]
        # Numbers name items only under a header such as 'Name' or 'Test ID'; 'test 1' heads an item's own column.
        ids = [k for k in fit if set(words(self.names[k])) <= set(_LIKELY["item"].split())]
        likely = self._named("item", texts) or self._named("item", ids)
        if not likely and len(numbers) - len(set(numbers) & set(times)) <= 2:
            likely = texts
        return next((k for k in likely if len(set(self.free[k])) > 1), likely[0] if likely else None)

    def _size(self) -> list[str]:
        times = self._holding(lambda cell: stamps.stamp(cell) is not None)
        fit = self._holding(lambda cell: quantities.can_be(cell, "size"))
        fit = [k for k in fit if not _MOMENTS & set(words(self.names[k])) and "of day" not in self.names[k].lower()]
        likely = self._named("size", fit)
        span = self._span(times, named=bool(likely)) if not likely or likely[0] in times else None
        if span and (not likely or likely[0] in span):
            return [self._take("start", span[0]), self._take("end", span[1])]
        if not likely and len(fit) == 1 and not self._named("reward", fit):
            likely = fit
        return [self._take("size", likely[0])] if likely else []

    def _span(self, times: list[int], named: bool) -> tuple[int, int] | None:
        """Two columns of moments: those headed like a start and an end, or unless `named`, the only two of a kind."""
        numbers = self._holding(lambda cell: quantities.can_be(cell, "start"))
        starts, ends = (self._named(role, [*times, *numbers]) for role in ("start", "end"))
        pairs = [(a, b) for a in starts[:5] for b in ends[:5] if a != b and self._kind(a) == self._kind(b)]
        if not pairs and not named:
            pairs = [(a, b) for a, b in combinations(times[:10], 2) if self._kind(a) == self._kind(b)]
            pairs = pairs if len(pairs) == 1 else []
        # Beside 'Start date' and 'End date', the clock times say more.
        return max(pairs, key=lambda pair: self._kind(pair[0])[1], default=None)

    def _kind(self, k: int) -> tuple[bool, bool]:
        """Whether a column's moments have dates, and times of day."""
        found = [moment for moment in map(stamps.stamp, self.free[k]) if moment]
        return any(map(_is_dated, self.free[k])), any(moment.clock > 0 for moment in found)

    def _wide(self) -> list[str]:
        sizes = self._holding(lambda cell: quantities.can_be(cell, "size"))
        first = next(iter(self.free), None)
        run = first if first is not None and (first not in sizes or is_like_run(self.names[first])) else None
        items = [k for k in sizes if k != run]
        if len(items) < 2 or self._span(self._holding(lambda cell: stamps.stamp(cell) is not None), named=True):
            return []
        return ["--wide"] + ([] if run is None else [self._take("run", run)])
