"""Write docs/reference/api.md from the docstrings of the public names.

It reads the source and imports none of it, so the page does not depend on the versions of Python or of any library.
"""

import ast
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "reference" / "api.md"
PACKAGES = "skp_env", "planners"
LONGEST_SIGNATURE = 100

INTRODUCTION = """# API reference

Every public name, from its docstring. `python scripts/api_reference.py` writes this page, so edit the source and not
this. A name that several modules export stands under the first."""


class Definition(NamedTuple):
    module: str
    node: ast.stmt
    doc: str | None


def _sources() -> dict[str, Path]:
    files = (file for package in PACKAGES for file in (ROOT / package).rglob("*.py"))
    return {".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file for file in files}


SOURCES = _sources()


@cache
def _tree(module: str) -> ast.Module:
    return ast.parse(SOURCES[module].read_text(encoding="utf-8"))


def _defined(module: str, body: list[ast.stmt]) -> dict[str, Definition]:
    """The classes, functions and variables of a body. A variable's docstring is the string that follows it."""
    found: dict[str, Definition] = {}
    for node, after in zip(body, [*body[1:], None], strict=False):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            if not _decorated(node, r"overload|.*\.setter"):
                found[node.name] = Definition(module, node, ast.get_docstring(node))
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            doc = ast.get_docstring(ast.Module([after], [])) if after else None
            found[ast.unparse(target)] = Definition(module, node, doc)
    return found


def _decorated(node: ast.ClassDef | ast.FunctionDef, pattern: str) -> bool:
    return any(re.fullmatch(pattern, ast.unparse(each)) for each in node.decorator_list)


def find(module: str, name: str) -> Definition | None:
    """Where a name is defined, following imports. None if that is outside our packages."""
    if module not in SOURCES:
        return None
    if here := _defined(module, _tree(module).body).get(name):
        return here
    for node in ast.walk(_tree(module)):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return find(node.module or "", alias.name)
    return None


def _exports() -> Iterator[tuple[str, str]]:
    for module in SOURCES:
        listed = _defined(module, _tree(module).body).get("__all__")
        if listed and isinstance(listed.node, ast.Assign):
            yield from ((module, name) for name in ast.literal_eval(listed.node.value))
    for node in ast.walk(_tree("skp_env")):
        if isinstance(node, ast.keyword) and str(node.arg).endswith("entry_point"):
            module, name = ast.literal_eval(node.value).split(":")
            yield module, name


def public() -> dict[str, dict[str, Definition]]:
    """By module and name: what is in an `__all__` or registered with Gymnasium, each once."""
    found: dict[str, dict[str, Definition]] = {}
    seen = set()
    for module, name in sorted(_exports(), key=lambda pair: (PACKAGES.index(pair[0].split(".")[0]), pair)):
        definition = find(module, name)
        if definition is None:
            raise LookupError(f"{module} exports {name}, but neither defines nor imports it")
        if definition.node not in seen:
            seen.add(definition.node)
            found.setdefault(module, {})[name] = definition
    return found


def members(definition: Definition) -> dict[str, Definition]:
    """Of a class, with those that it inherits from classes of ours."""
    module, node, _ = definition
    if not isinstance(node, ast.ClassDef):
        return {}
    found: dict[str, Definition] = {}
    for base in reversed(node.bases):
        if parent := find(module, ast.unparse(base).partition("[")[0]):
            found |= members(parent)
    return found | _defined(module, node.body)


def undocumented() -> list[str]:
    """The public names, and the `plan` methods of all classes, that have no docstring."""
    missing = [f"{module}.{name}" for module, names in public().items() for name in names if not names[name].doc]
    for module in SOURCES:
        for cls in (node for node in ast.walk(_tree(module)) if isinstance(node, ast.ClassDef)):
            plan = _defined(module, cls.body).get("plan")
            if plan and isinstance(plan.node, ast.FunctionDef) and not plan.doc:
                missing.append(f"{module}.{cls.name}.plan")
    return sorted(missing)


def _parameter(name: str, annotation: ast.expr | None, default: ast.expr | None) -> str:
    return (
        name
        + (f": {ast.unparse(annotation)}" if annotation else "")
        + (f" = {ast.unparse(default)}" if default else "")
    )


def _parameters(function: ast.FunctionDef) -> list[str]:
    given = function.args
    ordered = [each for each in given.posonlyargs + given.args if each.arg not in ("self", "cls")]
    defaults = [None] * (len(ordered) - len(given.defaults)) + given.defaults
    found = [_parameter(each.arg, each.annotation, value) for each, value in zip(ordered, defaults, strict=True)]
    if given.vararg or given.kwonlyargs:
        found.append(f"*{given.vararg.arg if given.vararg else ''}")
    for each, value in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        found.append(_parameter(each.arg, each.annotation, value))
    return [*found, f"**{given.kwarg.arg}"] if given.kwarg else found


def _fields(node: ast.ClassDef, inside: dict[str, Definition]) -> list[str]:
    """The parameters of a dataclass or a named tuple."""
    ordered: list[str] = []
    by_keyword: list[str] = []
    only_keywords = _decorated(node, r"dataclass\(.*kw_only=True.*")
    for name, (_, member, _) in inside.items():
        if not isinstance(member, ast.AnnAssign) or ast.unparse(member.annotation).startswith("ClassVar"):
            continue
        only_keywords |= name == "_"
        default, options = member.value, ""
        if isinstance(default, ast.Call) and ast.unparse(default.func) == "field":
            options, given = ast.unparse(default), {each.arg: each.value for each in default.keywords}
            default = ast.Constant(...) if "default_factory" in given else given.get("default")
        if not name.startswith("_") and "init=False" not in options:
            group = by_keyword if only_keywords or "kw_only=True" in options else ordered
            group.append(_parameter(name, member.annotation, default))
    return [*ordered, "*", *by_keyword] if by_keyword else ordered


def _signature(name: str, definition: Definition) -> str:
    node, result = definition.node, ""
    if isinstance(node, ast.FunctionDef):
        if _decorated(node, "(cached_)?property"):
            return _parameter(name, node.returns, None)
        parameters, result = _parameters(node), f" -> {ast.unparse(node.returns)}" if node.returns else ""
    elif isinstance(node, ast.ClassDef):
        inside, bases = members(definition), ", ".join(map(ast.unparse, node.bases))
        if "__init__" in inside and isinstance(constructor := inside["__init__"].node, ast.FunctionDef):
            parameters = _parameters(constructor)
        elif _decorated(node, "dataclass.*") or bases == "NamedTuple":
            parameters = _fields(node, inside)
        else:
            return f"class {name}({bases})".removesuffix("()")
    else:
        return ast.unparse(node)
    line = f"{name}({', '.join(parameters)}){result}"
    if len(line) <= LONGEST_SIGNATURE:
        return line
    return f"{name}(\n" + "".join(f"    {each},\n" for each in parameters) + f"){result}"


def _escaped(text: str) -> str:
    """Outside code spans, `v*` and `a < b` are not markup."""
    return re.sub(r"`[^`]*`|[*<\[]", lambda match: match[0] if len(match[0]) > 1 else "\\" + match[0], text)


def _paragraph(text: str) -> str:
    heading, _, body = text.partition("\n")
    if text.startswith((">>>", "    ")):
        return f"```{'pycon' if text.startswith('>>>') else 'text'}\n{textwrap.dedent(text)}\n```"
    if not (re.fullmatch(r"[A-Z][\w ]*:", heading) and body.startswith("    ")):
        return _escaped(text)
    entries = (" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", textwrap.dedent(body)))
    named = (re.sub(r"^(\*{0,2}\w+(?:, \w+)*):", r"`\1`:", entry) for entry in entries)
    return f"{heading}\n\n" + "\n".join(f"- {_escaped(entry)}" for entry in named)


def _section(level: int, title: str, name: str, definition: Definition) -> Iterator[str]:
    yield f"{'#' * level} `{title}`"
    yield f"```py\n{_signature(name, definition)}\n```"
    yield from map(_paragraph, re.split(r"\n\n+", definition.doc) if definition.doc else [])
    for key, member in members(definition).items():
        if not key.startswith("_") and (member.doc or isinstance(member.node, ast.FunctionDef)):
            yield from _section(level + 1, f"{name}.{key}", key, member)


def page() -> str:
    modules = public()
    contents, parts = ["| module | names |", "|---|---|"], []
    for module, names in modules.items():
        links = (f"[`{name}`](#{(module.replace('.', '') + name).lower()})" for name in names)
        contents.append(f"| `{module}` | {', '.join(links)} |")
        parts.append(f"## Module `{module}`")
        for name, definition in names.items():
            parts += _section(3, f"{module}.{name}", name, definition)
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
