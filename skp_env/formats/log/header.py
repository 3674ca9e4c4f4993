"""Finding a table's header, the columns in it, and the units that it states."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from skp_env.base.errors import InputError, quoted
from skp_env.formats.common import limits
from skp_env.formats.common.units import TIME_FORMATS, time_unit
from skp_env.formats.grids.grid import Cell, Grid, is_blank

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+(?::[^\W_]+)*")
_LONGEST = 200
_OTHER_UNITS = {unit.lower(): unit for unit in "m km g kg t lb lbs l ml kB MB GB TB $ € £ EUR USD GBP".split()}  # noqa: SIM905
# In the middle of a header these are more often 'minimum' or the hour of the day.
_DOUBTFUL = "m", "s", "h", "d", "min", "hour", "day", "second"


@dataclass(frozen=True)
class Header:
    """The row of a grid that names its columns, and where each role's column is, if it is there."""

    grid: Grid
    number: int
    names: list[str]
    matches: dict[str, list[int]]

    @property
    def place(self) -> str:
        sheet = f" of sheet {quoted(self.grid.sheet)}" if self.grid.sheet else ""
        return f"{self.grid.word} {self.number}{sheet}" if self.number else "the header"

    def columns(self) -> dict[str, int]:
        """The one column of each role that has any."""
        for role, found in self.matches.items():
            if len(found) > 1:
                which = " and ".join(f"{k + 1} ({quoted(self.names[k])})" for k in found[:2])
                way = f", or name one exactly with --{role}-column" if role in ("item", "size", "reward") else ""
                raise InputError(f"{self.place}: the columns {which} could both be the {role}; rename one{way}")
        columns = {role: found[0] for role, found in self.matches.items()}
        roles: dict[int, str] = {}
        for role, k in columns.items():
            # A reward equal to the size is a fair question: fill the time as well as possible.
            if roles.setdefault(k, role) != role and {roles[k], role} != {"size", "reward"}:
                raise InputError(f"the column {quoted(self.names[k])} cannot be both the {roles[k]} and the {role}")
        return columns

    def unused(self) -> list[str]:
        used = {k for found in self.matches.values() for k in found}
        return [name for k, name in enumerate(self.names) if name and k not in used]


def find(grids: Sequence[Grid], wanted: Mapping[str, Sequence[str]], needed: Sequence[str]) -> Header:
    """The likeliest header. `wanted` has the names that each role goes by; the result may lack any of them."""

    def merit(header: Header) -> tuple[int, int, int]:
        wordy = sum(name[:1].isalpha() for name in header.names)
        return sum(role in header.matches for role in needed), len(header.matches), wordy

    best = [top for grid in grids if (top := max(_candidates(grid, wanted), key=merit, default=None))]
    if not best:
        # A fault that ended the search says more than that nothing was found.
        next((row for _, row in grids[0].rows() if not is_blank(row)), None)
        raise InputError("it is empty")
    sheets = [quoted(header.grid.sheet) for header in best if header.grid.sheet and merit(header)[0] == len(needed)]
    if len(sheets) > 1:
        raise InputError(f"the sheets {', '.join(sheets[:20])} each hold such a table; pick one with --sheet")
    return max(best, key=merit)


def _candidates(grid: Grid, wanted: Mapping[str, Sequence[str]]) -> Iterator[Header]:
    # With the wrong delimiter anything may go wrong. With the right one, the full pass meets the fault again.
    with suppress(InputError):
        filled = ((number, row) for number, row in grid.rows() if not is_blank(row))
        for number, row in islice(filled, limits.HEADER_ROWS):
            names = [str(cell).strip() for cell in row]
            spelt = [words(name) for name in names]
            matches = {role: found for role, aliases in wanted.items() if (found := _match(names, spelt, aliases))}
            yield Header(grid, number, names, matches)
            if len(matches) == len(wanted) or not number:
                return


def words(name: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", name[:_LONGEST]).casefold())


def _match(names: list[str], spelt: list[list[str]], aliases: Sequence[str]) -> list[int]:
    """The columns with that very name; failing that, but for case and punctuation; failing that, but for a unit."""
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


def stated_time_format(name: str) -> str | None:
    spellings = {"mm:ss": "mm:ss", "m:ss": "mm:ss", "min:sec": "mm:ss", "hh:mm": "hh:mm", "h:mm": "hh:mm"}
    return next((spellings[word] for word in words(name) if word in spellings), None)


def is_unit(cell: Cell) -> bool:
    """Whether a cell is what a row of units has below the header of the sizes."""
    text = f"({str(cell).strip('()[] ')})"
    return not any(c.isdigit() for c in text) and bool(stated_unit(text) or stated_time_format(text) or text == "(-)")
