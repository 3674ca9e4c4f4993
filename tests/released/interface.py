"""The public interface as plain data, and what a later one breaks of an earlier one.

To freeze a release, run this file in its checkout, with that on PYTHONPATH, and keep what it prints.
"""

import ast
import contextlib
import inspect
import io
import json
import pkgutil
import re
import tempfile
import textwrap
import tomllib
from importlib import import_module
from pathlib import Path

import gymnasium as gym

PACKAGES = "skp_env", "planners"
REQUIRED = "<required>"

# In no `__all__`, but the docs use them, or public calls return them. With a list, only those members are held.
DOCUMENTED = {
    "planners.run:Run": ["set_defaults", "simulator", "model", "samples_left", "halted", "certify", "finish"],
    "planners.run:settings_of": None,
    "planners.tally:Tally": ["draw_equally", "model"],
    "planners.policies:Policy": ["predict", "next_item"],
    "planners.policies:KINDS": None,
    "planners.evaluation:Evaluation": ["mean", "low", "high", "exact", "episodes", "overflow", "std"],
    "planners.plan:TracePoint": None,
    "planners.registry:Entry": None,
    "planners.registry:PLANNERS": None,
}

JSON_COMMANDS = [
    "plan paper --out paper.skp",
    "next paper.skp --remaining 4 --done red",
    "order paper.skp",
    "rollout paper.skp --episodes 10",
    "rollout paper.skp --narrate",
    "plan workout --overrun-cost 100",
    "plan workout --certify --max-reward 400",
    "book workout --max-overrun 0.1",
]


def public_paths(root):
    """`module:name` for every name in an `__all__`, and for the classes that Gymnasium is told of."""
    paths = list(DOCUMENTED)
    for file in sorted(file for package in PACKAGES for file in (root / package).rglob("*.py")):
        if re.search(r"^(\w+, )*__all__ = ", file.read_text(encoding="utf-8"), re.MULTILINE):
            module = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            paths += [f"{module}:{name}" for name in import_module(module).__all__]
    return paths + [path for points in _entry_points().values() for path in points.values()]


def _entry_points():
    import_module("skp_env")
    specs = (spec for name, spec in gym.registry.items() if name.startswith("StochasticKnapsack"))
    keys = "entry_point", "vector_entry_point"
    return {spec.id: {key: getattr(spec, key) for key in keys if getattr(spec, key)} for spec in specs}


def _default(value):
    if inspect.isfunction(value):
        return "<function>"
    return value.name if isinstance(value, Path) else repr(value)


def _call(function):
    """The parameters: the order of those that go by position, the default of each, and whether more are taken."""
    found = {"positions": {}, "parameters": {}}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found[each.kind.name.lower()] = True
            continue
        found["parameters"][each.name] = REQUIRED if each.default is each.empty else _default(each.default)
        if each.kind is not each.KEYWORD_ONLY:
            found["positions"][str(position)] = each.name
    return found


def _attributes(cls):
    """The names that the class's own code gives its instances."""
    names = {*vars(cls), *inspect.get_annotations(cls)}
    with contextlib.suppress(OSError):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names |= {node.attr} if getattr(node.value, "id", None) == "self" else set()
    return names


def describe(value, only=None):
    if not inspect.isclass(value):
        return _call(value) if inspect.isroutine(value) else {}
    own = [base for base in value.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in own for name in _attributes(base) if name[0] != "_" and name in (only or [name])}
    members = {name: getattr(value, name, None) for name in sorted(names)}
    methods = {name: _call(each) for name, each in members.items() if inspect.isroutine(each) and callable(each)}
    found = {"members": {name: methods.get(name, {}) for name in members}}
    found["bases"] = {base.__name__: True for base in value.__mro__[:-1] if base not in own}
    if not issubclass(value, Exception) and not getattr(value, "_is_protocol", False):
        found |= _call(value.__new__ if issubclass(value, tuple) else value.__init__)
    return found


def _command(command):
    flags, arguments = {}, {}
    for each in command.params:
        default = each.default if isinstance(each.default, str | int | float | tuple) else None
        if each.param_type_name == "argument":
            arguments[str(len(arguments))] = REQUIRED if each.required else "optional"
            continue
        for flag in each.opts + each.secondary_opts:
            flags[flag] = REQUIRED if each.required else "switch" if each.is_flag else repr(default or None)
            flags |= {f"{flag} repeated": True} if each.multiple else {}
    return {"flags": flags, "arguments": arguments}


def _json_keys(app, line):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        app.main([*line.split(), "--json"], standalone_mode=False)
    return dict.fromkeys(json.loads(printed.getvalue()), True)


def _names(paths):
    found = {}
    for path in paths:
        with contextlib.suppress(ImportError, AttributeError):
            found[path] = pkgutil.resolve_name(path)
    return {path: describe(value, DOCUMENTED.get(path)) for path, value in found.items()}


def snapshot(root, paths):
    from planners.cli.app import app
    from planners.registry import PLANNERS

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        keys = {line: _json_keys(app, line) for line in JSON_COMMANDS}
    return {
        "names": _names(paths),
        "envs": _entry_points(),
        "scripts": tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]["scripts"],
        "planners": dict.fromkeys(PLANNERS, True),
        "commands": {name: _command(command) for name, command in app.commands.items()},
        "json": keys,
    }


def breaks(old, new, where=""):
    """What `old` promised and `new` does not keep. More may be offered, but not more demanded."""
    if not isinstance(old, dict):
        if old != new and old != REQUIRED:
            yield f"{where} was {old}, and is {new}"
        return
    for key in old:
        if key in new:
            yield from breaks(old[key], new[key], f"{where} {key}".strip())
        else:
            yield f"{where} {key} is gone".strip()
    yield from (f"{where} {key} is new and required" for key in new if key not in old and new[key] == REQUIRED)


if __name__ == "__main__":
    print(json.dumps(snapshot(Path.cwd(), public_paths(Path.cwd())), indent=1))
