import io
import os
import sys
import threading

import planners
from planners.cli.output import terminal


def test_a_closed_pipe_loses_no_plan(skp, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        patch.setattr(sys, "stderr", pipe)
        skp("plan paper --out p.skp")
    assert planners.load("p.skp").status == "exact"


def test_a_narrow_console_gets_plain_symbols(skp, monkeypatch):
    skp("plan paper --planner opstok --out p.skp")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        skp("show p.skp")
    text = console.buffer.getvalue().decode("cp1252")
    assert " <= this plan <= " in text and "|- " in text and "\\u" not in text


def test_work_that_reports_nothing_still_shows_progress(monkeypatch):
    lines, shown = [], threading.Event()
    monkeypatch.setattr(terminal, "_SECONDS_TO_FIRST_LINE", 0)
    monkeypatch.setattr(terminal, "remark", lambda line: (lines.append(line), shown.set()))
    with terminal.busy("reading"):
        assert shown.wait(60)
    assert lines[0].startswith("reading: working")
