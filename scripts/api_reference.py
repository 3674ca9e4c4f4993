"""Write docs/reference/api.md from the docstrings of the public names.

Griffe reads the source without importing it, and griffe2md turns each name into Markdown. This script only decides
which names are public, and under which module each one stands.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
import griffe2md

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "reference" / "api.md"
PACKAGES = "skp_env", "planners"

INTRODUCTION = """# API reference

This page describes every public name. `python scripts/api_reference.py` writes it from the docstrings, so edit the
source and not this page. A name that several modules export stands under the first of them."""

STYLE: Any = {
    "heading_level": 3,
    "docstring_section_style": "list",
    "filters": ["!^_"],
    "inherited_members": True,
    "members_order": "source",
    "merge_init_into_class": True,
    "show_bases": False,
    "show_if_no_docstring": False,
    "show_root_full_path": False,
    "show_root_members_full_path": False,
    "show_object_full_path": False,
    "show_signature_annotations": True,
    # A separate signature would be laid out by whichever formatter is installed, so the page would vary.
    "separate_signature": False,
    "summary": False,
}

Names = dict[str, dict[str, griffe.Object]]
"""The public objects, by the module that exports them and then by name."""


def _modules(module: griffe.Module) -> Iterator[griffe.Module]:
    """Yield a module and all the modules beneath it."""
    yield module
    for _, member in sorted(module.members.items()):
        if isinstance(member, griffe.Module):
            yield from _modules(member)


def _exported_paths(package: griffe.Module) -> Iterator[str]:
    """Yield the dotted path of each name that a package exports, or that it registers with Gymnasium."""
    for module in _modules(package):
        has_stub = Path(str(module.filepath)).with_suffix(".pyi").exists()
        names = [name for name, member in module.members.items() if member.is_alias and name != "lazy_loader"]
        for name in sorted(names if has_stub else map(str, module.exports or ())):
            yield f"{module.path}.{name}"
    for module_path, name in re.findall(r'entry_point="([\w.]+):(\w+)"', package.source):
        yield f"{module_path}.{name}"


def public_names(root: Path = ROOT, packages: tuple[str, ...] = PACKAGES) -> Names:
    """Find every public object once, under the first module that exports it."""
    loader = griffe.GriffeLoader(
        search_paths=[root],
        docstring_parser="google",
        docstring_options={"warnings": False, "returns_multiple_items": False, "returns_named_value": False},
        allow_inspection=False,
    )
    loaded: list[Any] = [loader.load(package) for package in packages]
    found: Names = {}
    seen = set()
    for package in loaded:
        for path in _exported_paths(package):
            member = loader.modules_collection[path]
            target = member.final_target if member.is_alias else member
            if target.path not in seen:
                seen.add(target.path)
                module, _, name = path.rpartition(".")
                found.setdefault(module, {})[name] = target
    return found


def undocumented(names: Names) -> list[str]:
    """List the public objects, and their `plan` methods, that have no docstring."""
    missing = []
    for module, objects in names.items():
        for name, target in objects.items():
            if not target.docstring:
                missing.append(f"{module}.{name}")
            if "plan" in target.members and target["plan"].is_function and not target["plan"].docstring:
                missing.append(f"{module}.{name}.plan")
    return missing


def _section(target: griffe.Object) -> str:
    """Render one object, and fit what griffe2md writes to a page that is read as plain Markdown."""
    text = griffe2md.render_object_docs(target, STYLE, format_md=True).strip()
    # Every type comes as a link to a heading, though most types have none on this page.
    text = re.sub(r"\[([^\[\]]+)\]\(#[^)]*\)", r"\1", text)
    # A signature is too long for a heading, so it goes beneath the name.
    text = re.sub(r"^(#{3,}) `(\w+)(\(.*)`$", r"\1 `\2`\n\n`\2\3`", text, flags=re.MULTILINE)
    # A docstring's own headings must rank below the object's.
    return re.sub(r"^## ", "#### ", text, flags=re.MULTILINE)


def page(names: Names) -> str:
    """Render the whole page."""
    parts = [INTRODUCTION]
    for module, objects in names.items():
        parts.append(f"## Module `{module}`")
        parts.extend(_section(target) for target in objects.values())
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(public_names()), encoding="utf-8", newline="\n")
