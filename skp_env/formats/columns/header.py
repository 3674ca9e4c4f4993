"""Finding a table's header, the columns in it, and the units that it states.

A role is what a column is for, such as "item" or "size". A role that takes several columns numbers the further ones,
as in "start" and "start 2".
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from skp_env.base.errors import InputError, quoted
from skp_env.formats.grids.grid import Cell, CellGrid, NumberedRows, is_blank
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.units import TIME_FORMATS, time_unit

Aliases = Mapping[str, Sequence[str]]
"""For each role, the headers that its column may have. The first may be a position, such as '#7'."""

_LONGEST_NAME = 200
"""Only this many characters of a header are compared, so that a huge cell costs no time."""

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+(?::[^\W_]+)*")
_POSITION = re.compile(r"#([1-9]\d{0,5})")
_START_OF_NUMBER = re.compile(r"[-+$€£.,]?\d|PT?\d")
_OTHER_UNITS = {unit.lower(): unit for unit in "m km g kg t lb lbs l ml kB MB GB TB $ € £ EUR USD GBP".split()}  # noqa: SIM905

_DOUBTFUL_UNITS = "m", "s", "h", "d", "min", "hour", "day", "second", "us", "ns"
"""In the middle of a header these more often mean something else, such as 'minimum' or the hour of the day."""

_ROLES_WITH_FLAG = "item", "size", "reward", "start", "end", "run", "estimate", "id"
_NUMERIC_ROLES = "size", "start", "end", "reward", "probability", "count", "max_reward", "estimate"

TOTAL_WORDS = "totals", "total", "subtotal", "sum", "summe", "zwischensumme", "gesamt", "totale", "totaal", "合計"
_BESIDE_TOTAL = {"grand", "sub", "overall", "all", "day", "daily", "week", "weekly", "run", "time", "duration", "size"}


@dataclass(frozen=True)
class Header:
    """The row of a grid that names its columns.

    Attributes:
        number: The row's number. It is 0 for rows in memory, and for a table that has no header.
        names: The header of each column.
        matches: For each role that was found, the positions of the columns that answer to it.
    """

    grid: CellGrid
    number: int
    names: list[str]
    matches: dict[str, list[int]]

    @property
    def place(self) -> str:
        """Where the header is, for a message."""
        sheet = f" of sheet {quoted(self.grid.sheet)}" if self.grid.sheet else ""
        return f"{self.grid.word} {self.number}{sheet}" if self.number else "the header"

    def columns(self) -> dict[str, int]:
        """Return the position of each role's one column. Of twins, which have the same header, it is the first."""
        for role, (first, *others) in self.matches.items():
            for other in others:
                if words(self.names[other]) != words(self.names[first]):
                    raise self.ambiguity(role, first, other)
        columns = {role: found[0] for role, found in self.matches.items()}
        # A start and an end that take two columns each may share the one with the date.
        shareable = {"start", "end"} if "start 2" in columns and "end 2" in columns else set()
        role_at: dict[int, str] = {}
        for role, k in columns.items():
            if role == "item" or role in _NUMERIC_ROLES:
                earlier = role_at.setdefault(k, role)
                # A reward equal to the size is a fair question: fill the time as well as possible.
                if earlier != role and {earlier, role} not in ({"size", "reward"}, {"estimate", "reward"}, shareable):
                    raise InputError(f"the column {quoted(self.names[k])} cannot be both the {earlier} and the {role}")
        return columns

    def ambiguity(self, role: str, first: int, second: int, why: str = "") -> InputError:
        """Make the error for two columns that answer to one role."""
        which = " and ".join(f"'#{k + 1}' ({quoted(self.names[k])})" for k in (first, second))
        role = base_role(role)
        if role == "where":
            role = "column of --where"
            remedy = f"pick one, as in --where '#{first + 1}=...'"
        elif role in _ROLES_WITH_FLAG:
            remedy = f"pick one, as in --{role}-column '#{first + 1}'"
        else:
            remedy = "rename one"
        return InputError(f"{self.place}: the columns {which} could both be the {role}{why}; {remedy}")

    def body(self) -> NumberedRows:
        """Yield the rows below the header that are not empty."""
        return ((number, row) for number, row in self.grid.rows() if number > self.number and not is_blank(row))

    def unused(self) -> list[str]:
        """List the headers of the columns that have no role."""
        used = {k for found in self.matches.values() for k in found}
        return [name for k, name in enumerate(self.names) if name and k not in used]


def base_role(role: str) -> str:
    """Return "start" for "start 2", and "where" for "where room"."""
    return role.partition(" ")[0]


def find(grids: Sequence[CellGrid], aliases: Aliases, needed: Sequence[str], *, wide: bool = False) -> Header:
    """Find the likeliest header among the first rows of all grids. It may lack any of the roles.

    Args:
        needed: The roles that count most. Two sheets that both have them all are an error.
        wide: The header holds the names of the items, which may be numbers.
    """

    def count_needed(header: Header) -> int:
        return sum(role in header.matches for role in needed)

    def merit(header: Header) -> tuple[int, int, int]:
        names = [name for name in header.names if name and (wide or name[0].isalpha())]
        return count_needed(header), len(header.matches), len(names)

    search = _wide_candidates if wide else _candidates
    faults: list[InputError] = []
    best_of_each = []
    for grid in grids:
        if best := max(search(_first_rows(grid, aliases, faults), aliases), key=merit, default=None):
            best_of_each.append(best)
    if not best_of_each:
        raise faults[0] if faults else InputError("it is empty")
    sheets = [quoted(each.grid.sheet) for each in best_of_each if each.grid.sheet and count_needed(each) == len(needed)]
    if len(sheets) > 1:
        raise InputError(f"the sheets {', '.join(sheets[:20])} each hold such a table; pick one with --sheet")
    best = max(best_of_each, key=merit)
    # If the right delimiter gives too many cells, only wrong ones are left, which hardly divide the line.
    past_limit = [fault for fault in faults if isinstance(fault, limits.LimitError)]
    if past_limit and (len(best.names) == 1 or count_needed(best) < len(needed)):
        raise past_limit[0]
    return best


def _first_rows(grid: CellGrid, aliases: Aliases, faults: list[InputError]) -> Iterator[Header]:
    """Yield each of the first rows as if it were the header. A fault ends them, and is added to `faults`.

    With the wrong delimiter anything may go wrong. With the right one, the full pass meets the fault again.
    """
    try:
        filled = ((number, row) for number, row in grid.rows() if not is_blank(row))
        for number, row in islice(filled, limits.HEADER_ROWS):
            names = [str(cell).strip() for cell in row]
            yield Header(grid, number, names, _matches(names, aliases))
    except InputError as fault:
        faults.append(fault)


def _candidates(rows: Iterator[Header], aliases: Aliases) -> Iterator[Header]:
    """Yield the rows that may be the header. A position fits any row, so the search then ends at the first number."""
    by_position = [role for role in _NUMERIC_ROLES if role in aliases and position(aliases[role][0])]
    has_header = False
    for row in rows:
        cells = [row.names[row.matches[role][0]] for role in by_position if role in row.matches]
        if row.number and any(_START_OF_NUMBER.match(cell) for cell in cells):
            if not has_header:
                names = [f"#{k}" for k in range(1, len(row.names) + 1)]
                yield Header(row.grid, 0, names, _matches(names, aliases))
            return
        has_header = has_header or bool(cells)
        yield row
        if len(row.matches) == len(aliases) or not row.number:
            return


def _wide_candidates(rows: Iterator[Header], aliases: Aliases) -> Iterator[Header]:
    """Yield the rows above the first that is mostly numbers. That one counts only at the top or below a title."""
    has_header = False
    for row in rows:
        filled = [name for name in row.names if name]
        numbers = [name for name in filled if _START_OF_NUMBER.match(name)]
        if has_header and 2 * len(numbers) >= len(filled):
            return
        has_header = has_header or len(filled) > 1 or not row.grid.sheet
        yield row


def position(name: str) -> int | None:
    """Return 7 for '#7', and None for a name that is no position."""
    found = _POSITION.fullmatch(name)
    return int(found[1]) if found else None


def words(name: str) -> list[str]:
    """Cut a header into words, without case and punctuation."""
    return _WORD.findall(unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).casefold())


def _matches(names: list[str], aliases: Aliases) -> dict[str, list[int]]:
    spellings = [words(name) for name in names]
    return {role: found for role, wanted in aliases.items() if (found := _match(names, spellings, wanted))}


def _match(names: list[str], spellings: list[list[str]], wanted: Sequence[str]) -> list[int]:
    """Find the columns with that very name; failing that, but for case and punctuation; then, but for a unit."""
    place = position(wanted[0])
    if place and wanted[0] not in names:
        return [place - 1] if place <= len(names) else []
    targets = [target for alias in wanted if (target := words(alias))]
    if exact := [k for k, name in enumerate(names) if name == wanted[0].strip()]:
        return exact
    if same_words := [k for k, spelling in enumerate(spellings) if spelling in targets]:
        return same_words
    first_words = {target[0] for target in targets}
    similar = [k for k, spelling in enumerate(spellings) if spelling and spelling[0] in first_words]
    return [k for k in similar if _words_without_unit(names[k]) in targets]


def _words_without_unit(name: str) -> list[str]:
    parts = words(_BRACKETS.sub(" ", name[:_LONGEST_NAME]))
    if len(parts) > 1 and (time_unit(parts[-1]) or parts[-1] in (*TIME_FORMATS, *_OTHER_UNITS)):
        return parts[:-2] if parts[-2] == "in" else parts[:-1]
    return parts


def says_total(cell: Cell) -> bool:
    """Whether a cell or a header says only that this is a total.

    >>> says_total("Total time (s)"), says_total("Total knee replacement")
    (True, False)
    """
    if not isinstance(cell, str):
        return False
    parts = set(_words_without_unit(cell)) - _BESIDE_TOTAL
    return bool(parts) and parts <= set(TOTAL_WORDS)


def stated_unit(name: str) -> str | None:
    """Return the unit in a header such as 'size (min)', 'duration_s' or 'wait_minutes_avg'."""
    in_brackets = [text.strip().lower() for text in _BRACKETS.findall(name[:_LONGEST_NAME])]
    for text in in_brackets:
        if text in _OTHER_UNITS:
            return _OTHER_UNITS[text]
    parts = words(name)
    candidates = [word for word in parts if word not in _DOUBTFUL_UNITS] + parts[-1:] + in_brackets
    units = {unit for word in candidates if (unit := time_unit(word))}
    return units.pop() if len(units) == 1 else None


def bracketed_unit(name: str) -> tuple[str, str]:
    """Split 'lint (s)' into 'lint' and 's'. A name that ends in no unit in brackets comes back whole, with ''."""
    before, _, last = name.rpartition(" ")
    if before and _BRACKETS.fullmatch(last) and is_unit(last):
        return before.strip(), last[1:-1]
    return name, ""


def stated_time_format(name: str) -> str | None:
    """Return the time format in a header such as 'time (m:ss)'."""
    spellings = {"mm:ss": "mm:ss", "m:ss": "mm:ss", "min:sec": "mm:ss", "hh:mm": "hh:mm", "h:mm": "hh:mm"}
    return next((spellings[word] for word in words(name) if word in spellings), None)


def is_unit(cell: Cell) -> bool:
    """Whether a cell is what a row of units has below the header of the sizes."""
    text = f"({str(cell).strip('()[] ')})"
    if any(character.isdigit() for character in text):
        return False
    return bool(stated_unit(text) or stated_time_format(text) or text == "(-)")
