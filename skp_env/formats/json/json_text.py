"""Parsing JSON strictly, with the line and column of what is wrong, and writing it with one item on each line."""

import json
import re
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.formats.parsing import limits

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_TOKENS = re.compile(rf"({_STRING})(\s*:)?|[{{}}]")
_START = re.compile(r"\s*+(?:(?://[^\n]*+|/\*.*?\*/)\s*+)*+(?:\{|\"\w+\"\s*:|\[\s*[\[{\]\"\d])", re.DOTALL)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

_HINTS = {
    "'": "JSON needs double quotes",
    "“": "JSON needs straight double quotes",
    "”": "JSON needs straight double quotes",
    "/": "JSON has no comments",
    "#": "JSON has no comments",
    "": "the text ends too early",
}


class _RepeatedKeyError(Exception):
    """An object has a key twice. The hook that notices this is not told where in the text it is."""


def looks_like_json(text: str) -> bool:
    """Whether the text begins as JSON does, perhaps after comments or without its first brace."""
    return bool(_START.match(text, 0, 10_000))


def parse(text: str) -> Any:
    """Parse JSON. NaN and Infinity pass here, and are refused later, where the item and the field are known."""
    _check_nesting(text)
    try:
        return json.loads(text, object_pairs_hook=_unique, parse_int=_integer)
    except _RepeatedKeyError:
        position, cause = _repeated_key(text)
    except json.JSONDecodeError as error:
        position = error.pos
        cause = _cause(text, error)
    line = text.count("\n", 0, position) + 1
    column = position - text.rfind("\n", 0, position)
    raise InputError(f"line {line}, column {column}: {cause}")


def _check_nesting(text: str) -> None:
    """Refuse deep nesting before the parser runs out of stack on it."""
    marks = np.frombuffer(re.sub(_STRING, "", text).encode().translate(None, _ALL_BUT_BRACKETS), np.uint8)
    steps = np.where((marks == ord("[")) | (marks == ord("{")), np.int8(1), np.int8(-1))
    limits.within(int(steps.cumsum(dtype=np.int32).max(initial=0)), limits.MOST_NESTING, "levels of nesting")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        raise _RepeatedKeyError
    return result


def _integer(digits: str) -> float:
    # int() refuses thousands of digits; as a float, the number is refused by its field.
    return int(digits) if len(digits) < 100 else float(digits)


def _repeated_key(text: str) -> tuple[int, str]:
    """Find the first repeated key, and return its position and a message."""
    objects: list[set[str]] = []
    for token in _TOKENS.finditer(text):
        if token[0] == "{":
            objects.append(set())
        elif token[0] == "}":
            objects.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in objects[-1]:
                return token.start(), f"the key {quoted(key)} is given twice"
            objects[-1].add(key)
    raise AssertionError("the parser saw a repeated key")


def _cause(text: str, error: json.JSONDecodeError) -> str:
    """Reword the parser's error for someone who wrote the file by hand."""
    here = text[error.pos : error.pos + 1]
    before = text[: error.pos].rstrip()[-1:]
    message = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
    if here in ("]", "}") and before == ",":
        return f"JSON allows no comma before {here!r}"
    if here in _HINTS:
        return f"{message}; {_HINTS[here]}"
    return f"{message}, at {quoted(text[error.pos : error.pos + 20].partition(chr(10))[0] or here)}"


def dump(document: dict[str, Any]) -> bytes:
    """Write an instance's document as JSON, with its settings on the first line and one item on each further line."""
    head = json.dumps({key: value for key, value in document.items() if key != "items"}, ensure_ascii=False)
    items = ",\n".join("  " + json.dumps(item, ensure_ascii=False) for item in document["items"])
    return f'{head[:-1]}, "items": [\n{items}\n]}}\n'.encode(errors="backslashreplace")
