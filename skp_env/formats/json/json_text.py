"""JSON as text: parsed strictly, with a position for what is wrong, and written an item a line."""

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
    """Raised by a hook of the parser, which is not told where in the text it is."""


def looks_like_json(text: str) -> bool:
    return bool(_START.match(text, 0, 10_000))


def parse(text: str) -> Any:
    """NaN and Infinity pass, to be refused where the item and the field are known."""
    _check_nesting(text)
    try:
        return json.loads(text, object_pairs_hook=_unique, parse_int=_integer)
    except _RepeatedKeyError:
        position, cause = _place(text)
    except json.JSONDecodeError as error:
        position, cause = error.pos, _cause(text, error)
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    raise InputError(f"line {line}, column {column}: {cause}")


def _check_nesting(text: str) -> None:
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


def _place(text: str) -> tuple[int, str]:
    """Where the first repeated key is."""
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
    here, before = text[error.pos : error.pos + 1], text[: error.pos].rstrip()[-1:]
    message = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
    if here in ("]", "}") and before == ",":
        return f"JSON allows no comma before {here!r}"
    if here in _HINTS:
        return f"{message}; {_HINTS[here]}"
    return f"{message}, at {quoted(text[error.pos : error.pos + 20].partition(chr(10))[0] or here)}"


def dump(document: dict[str, Any]) -> bytes:
    head = json.dumps({key: value for key, value in document.items() if key != "items"}, ensure_ascii=False)
    items = ",\n".join("  " + json.dumps(item, ensure_ascii=False) for item in document["items"])
    return f'{head[:-1]}, "items": [\n{items}\n]}}\n'.encode(errors="backslashreplace")
