"""Advice for a user whose log lacks a column: everything that is needed, as flags to copy.

The guesses in this file only word messages. No column is ever taken on a guess.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import combinations, islice

from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats.columns import quantities, stamps
from skp_env.formats.columns.header import Header, base_role, words
from skp_env.formats.columns.records import Column, agree, some
from skp_env.formats.grids.grid import Cell
from skp_env.formats.log.today import Today, unpaid
from skp_env.formats.parsing.options import ReaderOptions, column_flag

_LIKELY_WORDS = {
    "item": "name exercise task test testcase activity job ride procedure operation description title id",
    "size": "duration minutes seconds elapsed runtime min mins sec secs ms hours time wait weight length cost",
    "reward": "value points score profit calories kcal benefit gain priority revenue verdict failed failure failures",
    "start": "start started begin began beginning in from opened arrival",
    "end": "end ended finish finished stop stopped out to until closed completed departure",
    "run": "run build cycle date day week session round id",
}
"""For each role, the words that suggest it in a header. The best is first."""

_PEOPLE = {"first", "last", "given", "family", "middle", "full", "user", "patient", "customer", "surgeon", "owner"}
_MOMENTS = {"start", "started", "begin", "end", "ended", "finish", "finished", "date", "timestamp", "created"}
_PLANS = {"booked", "planned", "plan", "scheduled", "estimate", "estimated", "est", "expected", "budget", "target"}
_CAPITAL_WITHIN_WORD = re.compile("(?<=[a-z])(?=[A-Z])")

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 50
"""A hint is tried on this many filled cells of its column, within the first rows. More is surer, and slower."""

_NO_REWARD = (
    "name it with --reward-column, give rewards on the list of --items, or count every item as 1 with --reward 1"
)
NO_CAPACITY = "--capacity: a number in the log's unit, or a duration such as 10m"


def missing_columns(header: Header, absent: Mapping[str, str], options: ReaderOptions) -> str:
    """Word the error for a table that lacks some roles. `absent` has the header that was looked for, by role."""
    shown = some([quoted(name) for name in header.names if name], 20)
    sentences = [f"{header.place} holds {shown}."]
    sentences += [_lack(base_role(role), name, header, options) for role, name in absent.items()]
    if options.capacity is None:
        sentences.append(f"A log also needs {NO_CAPACITY}.")
    flags = _ColumnSample(header).flags(
        [role for role in absent if role in _LIKELY_WORDS and not options.headers(role)]
    )
    looks_like_header = len(header.names) > 1 and not any(name[:1].isdigit() for name in header.names)
    if not looks_like_header and "--wide" not in flags:
        sentences.append(
            "A log starts with a header such as item,size,reward, divided by commas, semicolons or tabs. "
            "Without one, give positions, as in --item-column '#1' --size-column '#2'."
        )
    elif flags:
        sentences.append(f"Perhaps: {' '.join(flags)}")
    return " ".join(sentences)


def _lack(role: str, name: str, header: Header, options: ReaderOptions) -> str:
    flag = column_flag(role)
    if role == "where" or options.headers(role):
        return f"There is no column {quoted(name)} for {flag}.{suggestion(name, header.names)}"
    remedy = _NO_REWARD if role == "reward" else f"name it with {flag}"
    return f"There is no column {role!r}; {remedy}."


def no_rewards(today: Today | None, options: ReaderOptions) -> str:
    """Word the error for a log that has no column of rewards."""
    without_reward = unpaid(today)
    also = f" It also needs {NO_CAPACITY}." if options.capacity is None else ""
    if today and len(without_reward) < len(today.entries):
        first = without_reward[0]
        return (
            f"the list gives no reward for {quoted(first.label or first.item)} ({first.place}), and the log has no "
            f"column of rewards; give one there, or count the others as 1 with --reward 1.{also}"
        )
    return f"it holds no rewards; get the most items done with --reward 1, or fill the time with --reward size.{also}"


def refuse_stamps(sizes: Column) -> None:
    """Refuse a column of dates that was given for the sizes."""
    cell = sizes.cell(0)
    if not quantities.can_be(cell, "size") and stamps.is_dated(cell):
        raise InputError(
            f"{sizes.place(0)}: {quoted(cell)} is a date, not a size; for the time between two columns, "
            "give --start-column and --end-column"
        )


def unused_dates_of_spans(header: Header) -> list[str]:
    """Return a warning if the starts and ends are times of day, and their dates stand unused in other columns."""
    if "start" not in header.matches or "end 2" in header.matches:
        return []
    sample = _ColumnSample(header)
    if any(map(stamps.is_dated, sample.cells_of(header.matches["end"][0]))):
        return []
    dates = sample.dates_of_span()
    if not dates:
        return []
    start, end = (quoted(header.names[k]) for k in dates)
    return [
        f"Warning: the dates in {start} and {end} are not used, so no row can be longer than a day. "
        "To use them, give --start-column and --end-column twice each: for the date and for the time."
    ]


def unused_estimates(header: Header) -> list[str]:
    """Return a line that names --estimate-column, if an unused column looks as if it held estimates of the sizes."""
    if not any(_PLANS & _words(name) for name in header.unused()):
        return []
    flag = _ColumnSample(header).estimate_flag()
    return [f"One column looks like estimates. To forecast the sizes from it, give {flag}."] if flag else []


def dates_beside_runs(header: Header) -> int | None:
    """Find an unused column of dates, if the runs have labels that say nothing of their order."""
    sample = _ColumnSample(header)
    labels = sample.cells_of(header.matches["run"][0])
    if all(quantities.can_be(cell, "run") or stamps.is_dated(cell) for cell in labels):
        return None
    return next(iter(sample.holding(stamps.is_dated)), None)


def is_like_run(name: str) -> bool:
    """Whether a header suggests a column that counts the runs, as 'Build no' does."""
    parts = _words(name)
    return bool(parts) and parts <= {*_LIKELY_WORDS["run"].split(), "no", "nr", "number"}


def _words(name: str) -> set[str]:
    """Return the words of a header, where 'HoursActual' has two."""
    return set(words(_CAPITAL_WITHIN_WORD.sub(" ", name)))


def _is_stamp(cell: Cell) -> bool:
    return stamps.stamp(cell) is not None


class _ColumnSample:
    """The first cells of a table, on which guesses are tried. Columns are given by their positions.

    Attributes:
        free: The first filled cells of each column that has no role yet.
    """

    def __init__(self, header: Header) -> None:
        self.names = header.names
        self.words = [_words(name) for name in header.names]
        rows: list[list[Cell]] = []
        # Whatever is wrong further down is met again once the columns are known.
        with suppress(InputError):
            rows.extend(row for _, row in islice(header.body(), _SAMPLE_ROWS))
        self.rows = [row for row in rows if [str(cell).strip() for cell in row] != self.names]
        taken = {k for found in header.matches.values() for k in found}
        candidates = [k for k, name in enumerate(self.names) if name]
        # R and pandas write the names of rows first, under no header.
        if not self.names[0] and not any(quantities.can_be(cell, "size") for cell in self.cells_of(0)):
            candidates.insert(0, 0)
        self.free = {k: cells for k in candidates if k not in taken and (cells := self.cells_of(k))}

    def cells_of(self, k: int) -> list[Cell]:
        """Return the first filled cells of a column."""
        cells = (row[k] for row in self.rows if k < len(row) and not quantities.is_missing(row[k]))
        return list(islice(cells, _SAMPLE_CELLS))

    def holding(self, fits: Callable[[Cell], bool]) -> list[int]:
        """List the free columns whose cells pass a test. A few words, such as a row of units, are tolerated."""
        found = []
        for k, cells in self.free.items():
            misfits = [str(cell) for cell in cells if not fits(cell)]
            if 2 * len(misfits) < len(cells) and not any(map(str.isdigit, "".join(misfits))):
                found.append(k)
        return found

    def flags(self, roles: list[str]) -> list[str]:
        """Return the flags that give these roles the columns that can play them."""
        item = self._item() if "item" in roles else None
        if item is None and {"item", "size"} <= set(roles) and (wide := self._wide_flags()):
            return [*wide, "--reward 1"] if "reward" in roles else wide
        flags = [] if item is None else [self._take("item", item)]
        if "size" in roles:
            flags += self._size_flags()
        if "reward" in roles:
            if likely := self._named("reward", self._fit_for("reward")):
                flags.append(self._take("reward", likely[0]))
            elif flags:
                flags.append("--reward 1")
        return flags

    def estimate_flag(self) -> str | None:
        """Return the flag for a column that says what size was expected, if there is one."""
        of_other_things = _MOMENTS | set(_LIKELY_WORDS["reward"].split())
        for k in self._fit_for("size"):
            if self._is_planned(k) and not of_other_things & self.words[k]:
                return self._take("estimate", k)
        return None

    def dates_of_span(self) -> tuple[int, int] | None:
        """Find two columns of dates without times, with headers such as 'Start date' and 'End date'."""
        dates = [k for k in self.holding(_is_stamp) if self._kind(k) == (True, False)]
        pairs = ((start, end) for start in self._named("start", dates) for end in self._named("end", dates))
        return next((pair for pair in pairs if pair[0] != pair[1]), None)

    def _take(self, role: str, k: int) -> str:
        """Give a column a role, and return the flag for that. It is named by position if its header would not do."""
        cells = self.free.pop(k)
        name = self.names[k]
        twins = [other for other, other_name in enumerate(self.names) if other_name == name and other != k]
        twins_agree = all(all(map(agree, cells, self.cells_of(twin))) for twin in twins)
        can_be_typed = 0 < len(name) <= 80 and name == printable(name)
        return f"--{role}-column {shlex.quote(name if can_be_typed and twins_agree else f'#{k + 1}')}"

    def _fit_for(self, role: str) -> list[int]:
        return self.holding(lambda cell: quantities.can_be(cell, role))

    def _named(self, role: str, columns: Iterable[int]) -> list[int]:
        """List those of these columns whose headers suit a role. The best is first, and what was planned is last."""
        columns = list(columns)
        suited = [k for word in (role, *_LIKELY_WORDS[role].split()) for k in columns if word in self.words[k]]
        suited = suited or [k for k in columns if suggestion(self.names[k], [role])]
        return sorted(dict.fromkeys(suited), key=self._is_planned)

    def _is_planned(self, k: int) -> bool:
        """Whether a column says what was expected, as 'Booked time' does, and not what happened."""
        return bool(_PLANS & self.words[k])

    def _item(self) -> int | None:
        numbers = self._fit_for("size")
        times = self.holding(_is_stamp)
        possible = [k for k in self.free if k not in times and not _PEOPLE & self.words[k]]
        texts = [k for k in possible if k not in numbers]
        # Numbers name items only under a header such as 'Name' or 'Test ID'; 'test 1' heads an item's own column.
        identifiers = [k for k in possible if self.words[k] <= set(_LIKELY_WORDS["item"].split())]
        likely = self._named("item", texts) or self._named("item", identifiers)
        # With more columns of numbers than a size and a reward, the table may rather have a column for each item.
        if not likely and (len(set(numbers) - set(times)) <= 2 or any(map(self._is_planned, numbers))):
            likely = texts
        varied = [k for k in likely if len(set(self.free[k])) > 1]
        return next(iter(varied or likely), None)

    def _size_flags(self) -> list[str]:
        times = self.holding(_is_stamp)
        possible = [k for k in self._fit_for("size") if not _MOMENTS & self.words[k]]
        possible = [k for k in possible if "of day" not in self.names[k].lower()]
        likely = self._named("size", possible)
        span = None
        if not likely or likely[0] in times or self._is_planned(likely[0]):
            span = self._span(times, only_by_name=bool(likely))
        if span and (not likely or likely[0] in span or self._is_planned(likely[0])):
            start, end = span
            dates = None if self._kind(start)[0] else self.dates_of_span()
            if dates and not set(dates) & set(span):
                roles = [("start", dates[0]), ("start", start), ("end", dates[1]), ("end", end)]
                return [self._take(role, k) for role, k in roles]
            return [self._take("start", start), self._take("end", end)]
        if not likely and len(possible) == 1 and not self._named("reward", possible):
            likely = possible
        return [self._take("size", likely[0])] if likely else []

    def _span(self, times: list[int], only_by_name: bool) -> tuple[int, int] | None:
        """Find two columns that are headed like a start and an end, or else are the only two stamps of one kind."""
        moments = [*times, *self._fit_for("start")]
        starts = self._named("start", moments)[:5]
        ends = self._named("end", moments)[:5]
        pairs = [(a, b) for a in starts for b in ends if a != b and self._kind(a) == self._kind(b)]
        if not pairs and not only_by_name:
            pairs = [(a, b) for a, b in combinations(times[:10], 2) if self._kind(a) == self._kind(b)]
            if len(pairs) > 1:
                return None
        # Beside 'Start date' and 'End date', the columns with times of day say more.
        return max(pairs, key=lambda pair: self._kind(pair[0])[1], default=None)

    def _kind(self, k: int) -> tuple[bool, bool]:
        """Tell whether a column's stamps have dates, and whether they have times of day."""
        found = [each for each in map(stamps.stamp, self.free[k]) if each]
        return any(each.is_dated for each in found), any(each.clock > 0 for each in found)

    def _wide_flags(self) -> list[str]:
        sizes = self._fit_for("size")
        run = next(iter(self.free), None)
        if run is not None and run in sizes and not is_like_run(self.names[run]):
            run = None
        items = [k for k in sizes if k != run]
        if len(items) < 2 or self._span(self.holding(_is_stamp), only_by_name=True):
            return []
        return ["--wide"] if run is None else ["--wide", self._take("run", run)]
