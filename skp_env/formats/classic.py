"""Reading the layouts in which deterministic knapsack instances are published."""

import math
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skp_env.base.errors import InputError, number, positive, printable, quoted, whole
from skp_env.catalog.families import SIZE_LAWS
from skp_env.distributions.finite import Discrete
from skp_env.formats.columns.records import some
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.numerals import numeral
from skp_env.formats.parsing.options import ReaderOptions
from skp_env.formats.parsing.text import decode, read_bytes
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, blame

_NUMBERS = r"[-+.\d][-+.\deE \t]*+"
_PLAIN = re.compile(rf"\s*+{_NUMBERS}(?:\n\s*+{_NUMBERS}(?:\n|\Z)|\s*\Z)")
_BLOCK = re.compile(r"^[ \t]*+(\S++)[ \t]*+\n\s*+n[ \t]++\S++\s++c[ \t]", re.MULTILINE)
_PART = re.compile(r"(.*_)([cwp])(\.\w+)?", re.IGNORECASE | re.DOTALL)
_WORDS = re.compile(r"[^\s,]+")


class WordLine(NamedTuple):
    """A line that is not empty, with its number in the file, cut into words."""

    number: int
    words: list[str]

    def values(self, *fields: str) -> list[float]:
        """Read the line's words as numbers. There must be one for each of these fields."""
        if len(self.words) != len(fields):
            found = quoted(" ".join(self.words))
            raise InputError(f"line {self.number} should hold {' and '.join(fields)}, but is {found}")
        return [self.value(word, field) for word, field in zip(self.words, fields, strict=True)]

    def value(self, word: str, field: str) -> float:
        value = math.nan if "," in word else numeral(word, ".")
        return number(word if math.isnan(value) else value, f"line {self.number}: {field}")


class ClassicKnapsack(NamedTuple):
    """What a classic file states. `layout` describes, for the user, how the file was read."""

    layout: str
    capacity: float
    rewards_and_sizes: list[list[float]]
    name: str | None = None


def looks_classic(text: str) -> bool:
    """Whether the text starts with two lines of bare numbers, or with a block's heading. No log begins so."""
    start = text[:10_000].lstrip()
    return bool(_PLAIN.match(start) or _BLOCK.match(start))


def read(text: str, path: Path, options: ReaderOptions, notes: list[str]) -> Instance:
    """Read a classic file as an instance. Its `path` leads to the other files of the layout that has three."""
    if _BLOCK.match(text[:10_000].lstrip()):
        options.allow("a classic knapsack file", "encoding", "noise", "block")
        found = _block(text, options.block)
    else:
        options.allow("a classic knapsack file with one instance", "encoding", "noise")
        found = _plain(_lines(text), path, options.encoding)
    notes.append(f"Read as a classic knapsack file: {found.layout}.")
    size_law = _size_law(options.noise, notes)
    rng = np.random.default_rng(0)
    items = []
    for position, (reward, size) in enumerate(found.rewards_and_sizes, 1):
        with blame(f"i{position}", "size"):
            law = size_law(size, rng)
        items.append(Item(f"i{position}", law, reward))
    settings: dict[str, Any] = {"capacity": found.capacity, "name": found.name} | options.settings()
    return Instance(items=items, notes=tuple(notes), **settings)


def _size_law(noise: str | Discrete | None, notes: list[str]) -> Callable[[float, np.random.Generator], Any]:
    """Return the function that turns a stated size into a distribution, as the option `noise` asks."""
    if noise is None:
        return lambda size, _: size
    if isinstance(noise, str):
        notes.append(f"Sizes were made random by the law {noise!r}, so a published optimum does not apply.")
        return SIZE_LAWS[noise]
    multiples = noise.values.tolist()
    stated = some([f"{m:g} with chance {p:g}" for m, p in zip(multiples, noise.probabilities, strict=True)])
    notes.append(f"Each size was multiplied by {stated}, so the file's own optimum does not apply.")
    # Rounding to fifteen digits makes 1.1 times 10 exactly 11.
    return cache(lambda size, _: Discrete([float(f"{m * size:.15g}") for m in multiples], noise.probabilities))


def _lines(text: str, first: int = 1, split: Callable[[str], list[str]] = str.split) -> list[WordLine]:
    # This leaves room for an empty line after each item.
    limits.within(text.strip().count("\n"), 2 * MOST_ITEMS + 20, f"lines, for at most {MOST_ITEMS:,} items")
    return [WordLine(k, words) for k, line in enumerate(text.split("\n"), first) if (words := split(line))]


def _check_count(line: WordLine, value: float, found: int) -> None:
    """Check the number of items that a line announces against the number found."""
    stated = whole(value, f"line {line.number}: the number of items", 1)
    limits.within(stated, MOST_ITEMS, "items")
    if stated != found:
        raise InputError(f"line {line.number} announces {stated:,} items, but {found:,} follow")


def _plain(lines: list[WordLine], path: Path, encoding: str | None) -> ClassicKnapsack:
    """Read a file of bare numbers. The lengths of its first lines tell the layout."""
    head, *rows = lines
    if len(head.words) == 2:
        return _pairs(head, head.values("the number of items", "the capacity"), rows, "'{} {}'")
    if len(head.words) == 1 and len(rows) > 1 and (len(rows[0].words), len(rows[1].words)) == (1, 2):
        numbers = head.values("the number of items") + rows[0].values("the capacity")
        return _pairs(head, numbers, rows[1:], "'{}' and '{}' on a line each")
    if len(head.words) == 1 and len(rows) > 1 and len(rows[0].words) == 3:
        pairs = [row.values("an id", "a reward", "a size")[1:] for row in rows[:-1]]
        (capacity,) = rows[-1].values("the capacity")
        _check_count(head, head.values("the number of items")[0], len(pairs))
        return ClassicKnapsack("'n', then 'id reward size' for each item, then the capacity", capacity, pairs)
    if len(head.words) == 1 and (parts := _PART.fullmatch(path.name)):
        return _three_files(path, parts, encoding)
    raise InputError(
        f"line {head.number} begins no known layout. A classic file starts with n and the capacity, or with 'n' and "
        "rows 'id reward size', or is one of NAME_c, NAME_w and NAME_p; a log needs a header: item,size,reward"
    )


def _pairs(head: WordLine, numbers: list[float], rows: list[WordLine], start: str) -> ClassicKnapsack:
    """Read rows 'reward size' that follow two numbers: the capacity, and n, which is the one that counts the rows.

    Args:
        numbers: The two numbers, in the file's order.
        start: How they are laid out, as a template for the note.
    """
    last = rows[-1].words if rows else []
    ends_in_solution = len(last) == len(rows) - 1 and len(last) in numbers and set(last) <= {"0", "1"}
    # A solution for two items looks like a row. It is taken as a row if the first number then counts the rows.
    if numbers[0] == len(rows):
        ends_in_solution = False
    if ends_in_solution:
        rows = rows[:-1]
    pairs = [row.values("a reward", "a size") for row in rows]
    if numbers[0] != len(pairs) and numbers[1] == len(pairs):
        capacity, count = numbers
        layout = start.format("capacity", "n")
    else:
        count, capacity = numbers
        layout = start.format("n", "capacity")
    _check_count(head, count, len(pairs))
    layout += ", then 'reward size' for each item"
    if ends_in_solution:
        layout += ", then a solution, which is not used"
    return ClassicKnapsack(layout, capacity, pairs)


def _three_files(path: Path, parts: re.Match[str], encoding: str | None) -> ClassicKnapsack:
    """Read the capacity, the sizes and the rewards from NAME_c, NAME_w and NAME_p."""
    stem, given, ending = parts.groups("")
    names = []
    columns = []
    for letter, field in ("c", "the capacity"), ("w", "a size"), ("p", "a reward"):
        other = path.with_name(stem + (letter.upper() if given.isupper() else letter) + ending)
        names.append(printable(other.name))
        try:
            lines = _lines(decode(read_bytes(other), encoding, []))
            columns.append([line.values(field)[0] for line in lines])
        except InputError as error:
            raise InputError(f"{names[-1]}, one of its three files: {error}") from None
    capacity, sizes, rewards = columns
    if len(capacity) != 1:
        raise InputError(f"{names[0]} should hold one number, the capacity, but holds {len(capacity):,}")
    if len(sizes) != len(rewards):
        raise InputError(f"{names[1]} holds {len(sizes):,} sizes, but {names[2]} holds {len(rewards):,} rewards")
    layout = "the capacity from {}, sizes from {} and rewards from {}".format(*names)
    return ClassicKnapsack(layout, capacity[0], [list(pair) for pair in zip(rewards, sizes, strict=True)])


def _block(text: str, block: int | None) -> ClassicKnapsack:
    """Read one instance of a file that may hold several, each under its name and the lines 'n' and 'c'."""
    starts = [heading.start() for heading in _BLOCK.finditer(text)] or [0]
    if (block or 0) > len(starts) or (block is None and len(starts) > 1):
        raise InputError(f"it holds {len(starts):,} instances; pick one with --block N, from 1 to {len(starts)}")
    block = block or 1
    start, end = [*starts, len(text)][block - 1 : block + 1]
    title, *lines = _lines(text[start:end], text.count("\n", 0, start) + 1, _WORDS.findall) or [WordLine(1, [""])]
    facts: dict[str, tuple[WordLine, float]] = {}
    pairs = []
    for line in lines:
        key = line.words[0]
        if key in ("n", "c", "z", "time") and key not in facts:
            facts[key] = line, WordLine(line.number, line.words[1:]).values(f"the value of {key}")[0]
        elif set("".join(line.words)) != {"-"}:
            pairs.append(line.values("an index", "a reward", "a size", "a 0 or 1")[1:3])
    if "n" not in facts or "c" not in facts:
        raise InputError(f"the block at line {title.number} needs a name, then the lines 'n' and 'c'")
    _check_count(*facts["n"], len(pairs))
    optimum = f", whose stated optimum is {facts['z'][1]:.15g}" if "z" in facts else ""
    capacity = positive(facts["c"][1], f"line {facts['c'][0].number}: the capacity")
    return ClassicKnapsack(f"block {block} of {len(starts)}{optimum}", capacity, pairs, title.words[0])
