"""Finding a table's header, the columns in it, and the units that it states."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from skp_env.base.errors import InputError, quoted
from skp_env.formats.grids.grid import Cell, Grid, Rows, is_blank
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.units import TIME_FORMATS, time_unit

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+(?::[^\W_]+)*")
_LONGEST = 200
_OTHER_UNITS = {unit.lower(): unit for unit in "m km g kg t lb lbs l ml kB MB GB TB $ € £ EUR USD GBP".split()}  # noqa: SIM905
# In the middle of a header these are more often 'minimum' or the hour of the day.
_DOUBTFUL = "m", "s", "h", "d", "min", "hour", "day", "second", "us", "ns"
_POSITION = re.compile(r"#([1-9]\d{0,5})")
_NUMBER = re.compile(r"[-+$€£.,]?\d|PT?\d")
_FLAGGED = "item", "size", "reward", "start", "end", "run"
_EXCLUSIVE = "item", "size", "start", "end", "reward", "probability", "count", "max_reward"


@dataclass(frozen=True)
class Header:
    """The row of a grid that names its columns, and where each role's column is, if it is there.

    `number` is 0 for a header that is on no row: that of rows in memory, or of a table that has none.
    """

    grid: Grid
    number: int
    names: list[str]
    matches: dict[str, list[int]]

    @property
    def place(self) -> str:
        sheet = f" of sheet {quoted(self.grid.sheet)}" if self.grid.sheet else ""
        return f"{self.grid.word} {self.number}{sheet}" if self.number else "the header"

    def columns(self) -> dict[str, int]:
        """The one column of each role that has any. Of twins, which have the same name, it is the first."""
        for role, found in self.matches.items():
            if others := [k for k in found if words(self.names[k]) != words(self.names[found[0]])]:
                raise self.rivalry(role, found[0], others[0])
        columns = {role: found[0] for role, found in self.matches.items()}
        roles: dict[int, str] = {}
        for role, k in columns.items():
            # A reward equal to the size is a fair question: fill the time as well as possible.
            if role in _EXCLUSIVE and roles.setdefault(k, role) != role and {roles[k], role} != {"size", "reward"}:
                raise InputError(f"the column {quoted(self.names[k])} cannot be both the {roles[k]} and the {role}")
        return columns

    def rivalry(self, role: str, first: int, second: int, why: str = "") -> InputError:
        """The error for two columns that answer to one role."""
        which = " and ".join(f"'#{k + 1}' ({quoted(self.names[k])})" for k in (first, second))
        way = f"pick one, as in --{role}-column '#{first + 1}'" if role in _FLAGGED else "rename one"
        if role.startswith("where"):
            role, way = "column of --where", f"pick one, as in --where '#{first + 1}=...'"
        return InputError(f"{self.place}: the columns {which} could both be the {role}{why}; {way}")

    def body(self) -> Rows:
        """The rows below the header that are not empty."""
        return ((number, row) for number, row in self.grid.rows() if number > self.number and not is_blank(row))

    def unused(self) -> list[str]:
        used = {k for found in self.matches.values() for k in found}
        return [name for k, name in enumerate(self.names) if name and k not in used]


def find(
    grids: Sequence[Grid], wanted: Mapping[str, Sequence[str]], needed: Sequence[str], *, wide: bool = False
) -> Header:
    """The likeliest header. `wanted` has the names that each role goes by; the result may lack any of them.

    In a `wide` table the items' names are the header, and may be numbers.
    """

    def merit(header: Header) -> tuple[int, int, int]:
        filled = len(header.names) - header.names.count("")
        wordy = filled if wide else sum(name[:1].isalpha() for name in header.names)
        return sum(role in header.matches for role in needed), len(header.matches), wordy

    search = _wide_candidates if wide else _candidates
    best = [top for grid in grids if (top := max(search(grid, wanted), key=merit, default=None))]
    if not best:
        # A fault that ended the search says more than that nothing was found.
        next((row for _, row in grids[0].rows() if not is_blank(row)), None)
        raise InputError("it is empty")
    sheets = [quoted(header.grid.sheet) for header in best if header.grid.sheet and merit(header)[0] == len(needed)]
    if len(sheets) > 1:
        raise InputError(f"the sheets {', '.join(sheets[:20])} each hold such a table; pick one with --sheet")
    return max(best, key=merit)


def _candidates(grid: Grid, wanted: Mapping[str, Sequence[str]]) -> Iterator[Header]:
    """The rows that may be the header. A position fits any row, so then the search ends where the numbers begin."""
    placed = [role for role, aliases in wanted.items() if position(aliases[0]) and role in _EXCLUSIVE[1:]]
    headed = False
    for header in _first_rows(grid, wanted):
        cells = [header.names[header.matches[role][0]] for role in placed if role in header.matches]
        if header.number and any(_NUMBER.match(cell) for cell in cells):
            if not headed:
                names = [f"#{k}" for k in range(1, len(header.names) + 1)]
                yield Header(grid, 0, names, _matches(names, wanted))
            return
        headed = headed or bool(cells)
        yield header
        if len(header.matches) == len(wanted) or not header.number:
            return


def _wide_candidates(grid: Grid, wanted: Mapping[str, Sequence[str]]) -> Iterator[Header]:
    """The rows above the first that is mostly numbers. It is the header only at the top or below a sheet's title."""
    headed = False
    for header in _first_rows(grid, wanted):
        filled = [name for name in header.names if name]
        if headed and 2 * sum(bool(_NUMBER.match(name)) for name in filled) >= len(filled):
            return
        headed = headed or len(filled) > 1 or not grid.sheet
        yield header


def _first_rows(grid: Grid, wanted: Mapping[str, Sequence[str]]) -> Iterator[Header]:
    # With the wrong delimiter anything may go wrong. With the right one, the full pass meets the fault again.
    with suppress(InputError):
        filled = ((number, row) for number, row in grid.rows() if not is_blank(row))
        for number, row in islice(filled, limits.HEADER_ROWS):
            names = [str(cell).strip() for cell in row]
            yield Header(grid, number, names, _matches(names, wanted))


def _matches(names: list[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    spelt = [words(name) for name in names]
    return {role: found for role, aliases in wanted.items() if (found := _match(names, spelt, aliases))}


def position(name: str) -> int | None:
    """7 for '#7'."""
    return int(found[1]) if (found := _POSITION.fullmatch(name)) else None


def words(name: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", name[:_LONGEST]).casefold())


def _match(names: list[str], spelt: list[list[str]], aliases: Sequence[str]) -> list[int]:
    """The columns with that very name; failing that, but for case and punctuation; failing that, but for a unit."""
    if (k := position(aliases[0])) and aliases[0] not in names:
        return [k - 1] if k <= len(names) else []
    targets = [target for alias in aliases if (target := words(alias))]
    firsts = {target[0] for target in targets}
    return (
        [k for k, name in enumerate(names) if name == aliases[0].strip()]
        or [k for k, parts in enumerate(spelt) if parts in targets]
        or [k for k, parts in enumerate(spelt) if parts and parts[0] in firsts and _bare(names[k]) in targets]
    )


def _bare(name: str) -> list[str]:
    parts = words(_BRACKETS.sub(" ", name[:_LONGEST]))
    if len(parts) > 1 and (time_unit(parts[-1]) or parts[-1] in (*TIME_FORMATS, *_OTHER_UNITS)):
        return parts[:-2] if parts[-2] == "in" else parts[:-1]
    return parts


def stated_unit(name: str) -> str | None:
    """The unit in a header such as 'size (min)', 'duration_s' or 'wait_minutes_avg'."""
    inside = [text.strip().lower() for text in _BRACKETS.findall(name[:_LONGEST])]
    if other := [_OTHER_UNITS[text] for text in inside if text in _OTHER_UNITS]:
        return other[0]
    parts = words(name)
    sure = [word for word in parts if word not in _DOUBTFUL] + parts[-1:] + inside
    units = {unit for word in sure if (unit := time_unit(word))}
    return units.pop() if len(units) == 1 else None


def bracketed_unit(name: str) -> tuple[str, str]:
    """'lint (s)' as 'lint' and 's'; a name that ends in no unit in brackets, and ''."""
    before, _, last = name.rpartition(" ")
    return (before.strip(), last[1:-1]) if before and _BRACKETS.fullmatch(last) and is_unit(last) else (name, "")


def stated_time_format(name: str) -> str | None:
    spellings = {"mm:ss": "mm:ss", "m:ss": "mm:ss", "min:sec": "mm:ss", "hh:mm": "hh:mm", "h:mm": "hh:mm"}
    return next((spellings[word] for word in words(name) if word in spellings), None)


def is_unit(cell: Cell) -> bool:
    """Whether a cell is what a row of units has below the header of the sizes."""
    text = f"({str(cell).strip('()[] ')})"
    return not any(c.isdigit() for c in text) and bool(stated_unit(text) or stated_time_format(text) or text == "(-)")
