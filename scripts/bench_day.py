"""Measure the day's page: what it loses against planning again, and how large and how quick it is.

The loss needs Node.js, which runs the page's own script. The times need Chromium and its driver.
"""

import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measure import run_parts, table

import planners
import skp_env
from planners.display.day.page import page_data
from planners.policies import NONE
from planners.run import Run
from planners.solving import default_policy
from skp_env import Instance, Item, catalog
from skp_env.base.arrays import Array

DEPARTURES = {"a skip": ["skip"], "another item": ["other"], "three of either": ["either"] * 3}
STATES = 6
"""So many states are tried for each instance and each sort of departure."""

DRAWS = 400_000
MOST_DAYS = 10_000
"""From each state, so many days are played that they have about `DRAWS` items in all, but no more than this."""


class Step(NamedTuple):
    """One item of a day's history."""

    item: int
    advised: int
    skipped: bool


class PageScript:
    """The page's advice, from its own script running in Node.js."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process = process

    def ask(self, **request: Any) -> Any:
        """Send one request of play_days.js, and return its answer."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def next_items(self, left: Array, _used: Array) -> Array:
        """Return the next item of each day. The script keeps track of the used ones."""
        return np.array(self.ask(left=left.tolist()))


@contextmanager
def page_script(plan: planners.Plan) -> Iterator[PageScript]:
    command = ["node", str(Path(__file__).with_name("play_days.js"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        script = PageScript(process)
        script.ask(plan=page_data(plan))
        yield script


def draw_sizes(instance: Instance, days: int, rng: np.random.Generator) -> Array:
    """Return `[items, days]`, sizes in ticks."""
    model = instance.table
    spans = map(model.span, range(len(instance.items)))
    return np.array([rng.choice(model.ticks[span], days, p=model.probabilities[span]) for span in spans])


def mean_reward(
    instance: Instance, choose: Callable[[Array, Array], Array], start: int, used_at_start: Array, sizes: Array
) -> float:
    """Play a day on each column of `sizes`. Each step counts with its expected reward, which lessens the noise."""
    days = sizes.shape[1]
    left = np.full(days, start)
    used = np.tile(used_at_start, (days, 1))
    total = 0.0
    while (left >= 0).any():
        items = choose(left, used)
        left[items == NONE] = -1
        going = np.flatnonzero(left >= 0)
        total += instance.table.expected_rewards(items[going], left[going]).sum()
        left[going] -= sizes[items[going], going]
        used[going, items[going]] = True
    return total / days


def day_with_departures(
    plan: planners.Plan, script: PageScript, departures: list[str], rng: np.random.Generator
) -> tuple[list[Step], int, Array] | None:
    """Play a day up to its last departure, and return its history, the ticks left and the used flags.

    The departures come at random steps. The result is None if the day ends before the last of them.
    """
    model = plan.instance.table
    sizes = draw_sizes(plan.instance, 1, rng)[:, 0]
    start, used = model.locate(plan.state)

    def play(departure_at: dict[int, str]) -> tuple[list[Step], int, Array, bool]:
        history: list[Step] = []
        left = start
        flags = used.copy()
        script.ask(history=[], days=1)
        while len(history) <= max(departure_at, default=len(flags)):
            [advised] = script.ask(left=[left])
            others = [item for item in np.flatnonzero(model.legal(left, flags)).tolist() if item != advised]
            departure = departure_at.get(len(history))
            if advised == NONE or (departure and not others):
                return history, left, flags, False
            if departure == "either":
                departure = rng.choice(["skip", "other"])
            item = int(rng.choice(others)) if departure == "other" else advised
            history.append(Step(item, advised, skipped=bool(departure == "skip")))
            flags[item] = True
            if departure != "skip":
                left -= int(sizes[item])
            if departure:
                script.ask(history=history, days=1)
        return history, left, flags, bool(model.legal(left, flags).any())

    usual_length = max(len(play({})[0]), len(departures))
    steps = rng.choice(usual_length, len(departures), replace=False).tolist()
    history, left, flags, goes_on = play(dict(zip(steps, departures, strict=True)))
    return (history, left, flags) if goes_on else None


def loss(plan: planners.Plan, script: PageScript, departures: list[str], states: int = STATES) -> float:
    """Return the share of the rest of the day's reward that the page loses against a new plan, on common draws.

    Under a limit on overruns, both are scored at the plan's price of an overrun. It is NaN if no day lasts long enough.
    """
    rng = np.random.default_rng(0)
    priced = plan.priced_instance
    tries = (day_with_departures(plan, script, departures, rng) for _ in range(50 * states))
    of_page = 0.0
    of_new_plan = 0.0
    for _, (history, left, used) in zip(range(states), filter(None, tries), strict=False):
        days = min(DRAWS // len(used), MOST_DAYS)
        sizes = draw_sizes(priced, days, rng)
        # This is how `skp next` plans again.
        new_policy = default_policy(Run("auto", {}, priced, priced.table.state(left, used), None))
        of_new_plan += mean_reward(priced, new_policy.choose, left, used, sizes)
        script.ask(history=history, days=days)
        of_page += mean_reward(priced, script.next_items, left, used, sizes)
    return 1 - of_page / of_new_plan if of_new_plan else float("nan")


def made_up_log(
    items: int, capacity: float, rows: int = 40, fit: int = 7, spread: float = 0.1, **stakes: Any
) -> Instance:
    """Return a made-up log in tenths of a minute, of which about `fit` items fit.

    What its items pay for each minute differs by up to `spread`. The less that is, the more often the best choice
    changes, and the larger the page is.
    """
    rng = np.random.default_rng([items, rows])
    made = []
    for number in range(items):
        median = rng.uniform(0.3, 1.7) * capacity / fit
        sizes = np.maximum(np.round(median * rng.lognormal(0, 0.35, rows), 1), 0.1)
        reward = sizes.mean() * rng.uniform(1 - spread, 1 + spread)
        made.append(Item(f"ride {number + 1}", outcomes=[(size, reward) for size in sizes]))
    return Instance(capacity, made, unit="minutes", **stakes)


def others() -> dict[str, Instance]:
    """Return the instances that are measured beside the built-in ones. They have every kind of policy of `auto`."""
    return {
        "14 items, 1 h": made_up_log(14, 60),
        "14 items, 3 h": made_up_log(14, 180, rows=8),
        "14 items, 3 h, equal pay, 10 rows each": made_up_log(14, 180, rows=10, spread=0),
        "14 items, 3 h, equal pay, 4 rows each": made_up_log(14, 180, rows=4, spread=0),
        "14 items, 4 h": made_up_log(14, 240),
        "14 items, 10 h": made_up_log(14, 600),
        "14 items, 10 h, 2 rows each": made_up_log(14, 600, rows=2, fit=5),
        "14 items, 8 h, overrun_cost": made_up_log(14, 480, overrun_cost=100),
        "14 items, 2 h, max_overrun": made_up_log(14, 120, max_overrun=0.1),
        "40 items, 8 h, 2 rows each": made_up_log(40, 480, rows=2, fit=2),
        "14 certain sizes": made_up_log(14, 240, rows=1),
        "100 certain sizes": made_up_log(100, 480, rows=1, fit=20),
        "near-50, max_overrun": replace(skp_env.load("near-50"), max_overrun=0.05),
        "1,000 items, 30 fit": made_up_log(1000, 480, rows=20, fit=30),
        "1,000 items, 300 fit": made_up_log(1000, 480, rows=20, fit=300),
    }


@cache
def plan_of(name: str) -> planners.Plan:
    return planners.Auto().plan(skp_env.load(name) if catalog.path(name) else others()[name])


def print_losses(names: list[str]) -> None:
    losses = []

    def rows() -> Iterator[list[str]]:
        for name in names:
            plan = plan_of(name)
            with page_script(plan) as script:
                losses.append([loss(plan, script, departures) for departures in DEPARTURES.values()])
            yield [name, plan.policy.kind, *(f"{each:z.2%}" for each in losses[-1])]
        # Where the page seems to beat a new plan, that must not hide a loss elsewhere.
        means = np.nanmean(np.maximum(losses, 0), axis=0)
        yield ["mean, with gains as 0", "", *(f"{each:.2%}" for each in means)]

    table(["instance", "policy", *DEPARTURES], rows())


def built_in_losses() -> None:
    """The loss against planning again, on the built-in instances."""
    print_losses(catalog.names())


def other_losses() -> None:
    """The same on made-up logs, with stakes, and with certain sizes."""
    print_losses(list(others()))


_TAP = """
document.getElementById(arguments[0]).click();
if (!document.getElementById("question").hidden) {
  document.getElementById("took").value = 1;
  document.getElementById("question").requestSubmit();
}
return document.body.offsetHeight;
"""

_NO_FORECAST = "window.setTimeout = () => {};"
"""The forecast of the day's end runs in the pauses after a tap. This keeps it from being counted as part of one."""


def cpu_milliseconds(browser: Any) -> float:
    """Return the processor time that the page's main thread has taken since the page began to load."""
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return next(1000 * metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def sizes_and_times() -> None:
    """Each page's size, and the processor time to write it, to open it, and for the slowest of 13 taps."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = ["headless", "disable-background-networking", "disable-component-update", "disable-dev-shm-usage"]
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    service = webdriver.ChromeService(shutil.which("chromedriver"))

    def rows(browser: Any, folder: Path) -> Iterator[list[str]]:
        for number, name in enumerate([*catalog.names(), *others()]):
            plan = plan_of(name)
            path = folder / f"{number}.html"
            began = time.process_time()
            planners.day_page(plan, path)
            writing = time.process_time() - began
            browser.get(path.as_uri())
            totals = [cpu_milliseconds(browser)]
            for button in ["start", *["skip", "done"] * 6]:
                browser.execute_script(_TAP, button)
                totals.append(cpu_milliseconds(browser))
            opening = totals[0]
            slowest_tap = np.diff(totals).max()
            figures = f"{path.stat().st_size / 1e6:.2f}", f"{writing:.1f}", f"{opening:.0f}"
            yield [name, plan.policy.kind, *figures, f"{slowest_tap:.0f}"]

    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _NO_FORECAST})
        table(["instance", "policy", "MB", "writing, s", "opening, ms", "slowest tap, ms"], rows(browser, Path(folder)))


if __name__ == "__main__":
    run_parts(__doc__, {"loss": built_in_losses, "other-loss": other_losses, "size": sizes_and_times})
