import errno
import io
import os
import sys
import threading
from pathlib import Path

import numba
import pytest
from numba.core import event

import planners
from planners.cli.output import terminal
from skp_env import Instance, Item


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


@pytest.mark.parametrize("command", ["order p.skp", "next p.skp --remaining 9"])
@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "ascii"])
def test_redirected_names_read_back_whatever_the_locale(skp, monkeypatch, command, encoding):
    planners.Exact().plan(Instance(9, [Item("test_привет[é→]", 1, 1)])).save("p.skp")
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        skp(command)
    assert file.buffer.getvalue().decode("utf-8").split()[0] == "test_привет[é→]"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plan paper --out", "p.skp"),
        ("show paper --out", "p.png"),
        ("generate --out", "made.json"),
        ("book paper --max-overrun 0.1 --out", "booked.json"),
        ("backtest log.csv --capacity 5 --run-column day --out", "page.html"),
        ("bench --instances paper --agents greedy --seeds 1 --out", "results"),
    ],
)
def test_a_full_disk_is_reported_with_the_name_of_the_file(skp, monkeypatch, command, name):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("log.csv").write_text("day,item,size,reward\n" + "".join(f"{day},a,2,1\n{day},b,4,3\n" for day in range(6)))
    monkeypatch.setattr(os, "fsync", full)
    error = skp(f"{command} {name}", status=2).err.splitlines()[-1]
    assert name in error and "No space" in error and "Errno" not in error


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_redirected_output_is_named(skp, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert "standard output: No space" in skp("show paper", status=2).err


def test_the_progress_line_says_when_numba_compiles():
    lines = []

    class Reader(event.Listener):
        def on_start(self, _):
            lines.append(progress.line())

        def on_end(self, _):
            pass

    progress = terminal.ProgressLine(label="auto")
    progress.compiling.listen()
    with event.install_listener("numba:run_pass", Reader()):
        numba.njit(lambda: 1)()
    progress.compiling.close()
    assert lines and all(line.startswith("auto: compiling, which happens only once") for line in lines)
    assert progress.line().startswith("auto: working") and progress.compiling.seconds > 0
