"""A made-up project, in which the real pytest runs in a process of its own."""

import os
import subprocess
import sys
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

import pytest

# Time passes only when a test spends it, and each process has a clock of its own. So no test here waits or is timed.
CLOCK = """
import os, sys, time

now = 0.0
real_clock = time.monotonic
time.monotonic = lambda: now if sys._getframe(1).f_globals["__name__"].startswith("planners") else real_clock()

def spend(seconds, what):
    global now
    now += seconds
    with open("events.txt", "a", encoding="utf-8") as file:
        file.write(f"{os.environ.get('PYTEST_XDIST_WORKER', 'main')} {now} {what}\\n")
"""


@dataclass
class Finished:
    status: int
    printed: str
    events: list

    @property
    def ran(self):
        return [what for _, _, what in self.events]

    @property
    def ends(self):
        """For each worker, the time at which its last test ended."""
        return {worker: float(now) for worker, now, _ in self.events}


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.write("pytest.ini", "[pytest]\npythonpath = .\n")
        self.write("clock.py", CLOCK)
        self.write("conftest.py", "import sys, os; sys.path.insert(0, os.path.dirname(__file__)); import clock")

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True, parents=True)
        (self.folder / name).write_text(text, encoding="utf-8")

    def module(self, name, seconds, setup=0, failing=(), marks=None):
        """Write test_NAME.py, with a test for each entry of `seconds`."""
        lines = ["import pytest", "from clock import spend"]
        if setup:
            lines += ["@pytest.fixture(scope='module', autouse=True)", f"def shared(): spend({setup}, '{name}.setup')"]
        for test, time in seconds.items():
            lines += [(marks or {}).get(test, "")]
            lines += [f"def test_{test}(): spend({time}, '{name}.{test}'); assert {test not in failing}"]
        self.write(f"test_{name}.py", "\n".join(lines))

    def report(self, name, seconds, failing=()):
        """Write a past report. Tests are named as in `Finished.ran`."""
        cases = []
        for test, time in seconds.items():
            module, short = test.split(".")
            body = "<failure/>" if test in failing else ""
            names = f"classname={quoteattr('test_' + module)} name={quoteattr('test_' + short)}"
            cases.append(f'<testcase {names} time="{time}">{body}</testcase>')
        self.write(f"reports/{name}.xml", f"<testsuite>{''.join(cases)}</testsuite>")

    def run(self, line, plugins=()):
        events = self.folder / "events.txt"
        events.write_text("")
        loaded = [word for plugin in ("planners.pytest_plugin", *plugins) for word in ("-p", plugin)]
        command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *loaded, *line.split()]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        environment.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTHONUTF8="1")
        done = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, encoding="utf-8", timeout=300
        )
        lines = events.read_text(encoding="utf-8").splitlines()
        return Finished(done.returncode, done.stdout + done.stderr, [line.split() for line in lines])


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)
