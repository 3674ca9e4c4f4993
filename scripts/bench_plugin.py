"""The figures of docs/results/test-suites.md: what the pytest plugin costs, and what it finds in a made-up suite."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from measure import duration, run_parts, table

SKP = str(Path(sys.executable).with_name("skp"))
PYTEST = sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-p", "planners.pytest_plugin"
ONLY_NAMED_PLUGINS = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

CAPACITY = 15
"""The seconds that a short run of the made-up suite may take. A full run takes about four times as long."""

MODULE = """
import os, random, time
import pytest

@pytest.fixture(scope="module", autouse=True)
def shared():
    time.sleep({setup})

@pytest.mark.parametrize("number, seconds, chance", {tests}, ids=str)
def test(number, seconds, chance):
    luck = random.Random(f"{{__name__}} {{number}} {{os.environ['BUILD']}}")
    time.sleep(seconds * luck.lognormvariate(0, 0.2))
    assert luck.random() >= chance
"""

STOPWATCH = """
import time
import pytest
from planners.pytest_plugin import by_reports

def clocked(owner, name):
    plain = getattr(owner, name)
    def wrapper(*arguments, **options):
        began = time.process_time()
        result = plain(*arguments, **options)
        print(f"\\n{name} took {time.process_time() - began}")
        return result
    setattr(owner, name, wrapper)

clocked(by_reports, "read_past")
clocked(by_reports.ChoiceByReports, "_choose")
"""


def run(folder: Path, *words: str, build: int = 0) -> str:
    """Run a command in the folder, and return what it printed."""
    environment = os.environ | ONLY_NAMED_PLUGINS | {"BUILD": str(build)}
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True).stdout


def idle() -> None:
    """Measure the import of the plugin, which is all that it adds to a run without its flags."""
    code = (
        "import time, pytest; began = time.process_time(); import planners.pytest_plugin; "
        "print(time.process_time() - began, began)"
    )
    rounds = [[float(word) for word in run(Path.cwd(), sys.executable, "-c", code).split()] for _ in range(11)]
    ours, theirs = (median(column) for column in zip(*rounds, strict=True))
    table(("importing the plugin", "starting Python and importing pytest"), [(duration(ours), duration(theirs))])


def choosing() -> None:
    """Measure the choice among 10,000 tests in 200 modules, from 20 reports."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "conftest.py").write_text(STOPWATCH)
        (folder / "reports").mkdir()
        for module in range(200):
            (folder / f"test_{module}.py").write_text("".join(f"def test_{test}(): pass\n" for test in range(50)))
        usual = rng.lognormal(-1, 1.5, (200, 50))
        for build in range(20):
            cases = [
                f'<testcase classname="test_{module}" name="test_{test}" time="{seconds:.3f}">'
                + ("<failure/>" if rng.random() < 0.01 else "")
                + "</testcase>"
                for (module, test), seconds in np.ndenumerate(usual * rng.lognormal(0, 0.2, usual.shape))
            ]
            (folder / "reports" / f"{build}.xml").write_text(f"<testsuite>{''.join(cases)}</testsuite>")
        rows = []
        for flags in "--skp-capacity 10m", "--skp-capacity 3h", "--skp-capacity 10m --skp-shard 1/3":
            printed = run(folder, *PYTEST, "-s", "--collect-only", "--skp-reports", "reports", *flags.split())
            rows.append([f"`{flags}`", *(duration(float(each)) for each in re.findall(r" took (\S+)", printed))])
    table(("flags", "reading the reports", "choosing"), rows)


def write_suite(folder: Path) -> None:
    """Write 476 tests in 28 modules. They sleep, and a few fail often. Half of the modules have a slow set-up."""
    rng = np.random.default_rng(0)
    for module in range(28):
        shakiness = rng.choice([0.1, 1.0], p=[0.7, 0.3])
        tests = [
            (number, round(rng.lognormal(-3, 1.2), 3), round(shakiness * rng.beta(0.2, 1.5), 3)) for number in range(17)
        ]
        text = MODULE.format(setup=rng.choice([0, 0.8]), tests=[(n, float(s), float(c)) for n, s, c in tests])
        (folder / f"test_{module}.py").write_text(text)


def short_runs(folder: Path) -> Iterator[list[str]]:
    """Run five further builds in each way, and give the means."""
    began = time.perf_counter()
    run(folder, *PYTEST, "--collect-only", "--skp-list", "today.csv")
    plan = f"plan reports --items today.csv --allow-new --prior 1 --capacity {CAPACITY}s --out tests.skp"
    run(folder, SKP, *plan.split())
    (folder / "order.txt").write_text(run(folder, SKP, "order", "tests.skp"))
    preparation = time.perf_counter() - began
    ways = {
        "the usual order": "",
        f"the four commands, after {preparation:.0f} s of preparation": "--skp-order order.txt",
        "`--skp-reports`": "--skp-reports reports",
        "the usual order, two workers": "-p xdist.plugin -n 2 --dist loadfile",
        "`--skp-reports`, two workers": "--skp-reports reports -p xdist.plugin -n 2 --dist loadfile",
    }
    for way, flags in ways.items():
        results = []
        for build in range(100, 105):
            began = time.perf_counter()
            last_line = run(folder, *PYTEST, f"--skp-capacity={CAPACITY}", *flags.split(), build=build).splitlines()[-1]
            counts = {word: int(count) for count, word in re.findall(r"(\d+) (\w+)", last_line)}
            failed = counts.get("failed", 0)
            results.append((failed + counts.get("passed", 0), failed, time.perf_counter() - began))
        tests, failures, seconds = np.array(results).T
        yield [way, f"{tests.mean():.0f}", f"{failures.mean():.1f}", f"{seconds.max():.1f} s"]


def suite() -> None:
    """Compare ways to spend the capacity on a made-up suite, after six full runs."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_suite(folder)
        for build in range(6):
            run(folder, *PYTEST, "--tb=no", "--junitxml", f"reports/{build}.xml", build=build)
        table(("way", "tests run", "failures found", "longest run"), short_runs(folder))


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (idle, choosing, suite)})
