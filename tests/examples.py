"""The fenced blocks of a Markdown page, and how they are run."""

import re
import shutil
import sys
import types
from pathlib import Path

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def run_examples(page, skp, monkeypatch):
    """Run the Python blocks and the `skp` lines in order. Yields each block of output, with what was printed."""
    if page.with_suffix("").is_dir():
        # A folder with the page's name holds the files that its examples read.
        shutil.copytree(page.with_suffix(""), ".", dirs_exist_ok=True)
    module, printed = types.ModuleType("example"), ""
    monkeypatch.setitem(sys.modules, "example", module)
    for language, title, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(body, page.name, "exec"), vars(module))
        elif language == "sh":
            lines = body.replace("\\\n", " ").splitlines()
            printed = "".join(skp(line.removeprefix("skp ")).out for line in lines if line.startswith("skp "))
        elif title == "output":
            yield body, printed
        elif title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(body, encoding="utf-8")
