"""The page's advice in a real browser, against the Python policy and `skp next`."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import planners
import skp_env
from planners.display.advice import advise
from planners.display.day import packing
from planners.policies import ChainPolicy, WindowPolicy
from planners.problem import Model
from planners.solving import blocks
from planners.solving.classes import Chains, Window
from skp_env import Instance, Item, State

# Each step is a button, and what the item takes. This returns the advice before each step, and after the last.
PLAY_DAYS = """
const [days, millisecondsInUnit] = arguments;
const element = (id) => document.getElementById(id);
return days.map((steps) => {
  element("new").click();
  element("start").click();
  const advice = [element("next").textContent];
  for (const [button, size, chosen] of steps) {
    if (chosen !== undefined) {
      element("other").value = chosen;
      element("other").dispatchEvent(new Event("change"));
    }
    window.name = Number(window.name) + size * millisecondsInUnit;
    element(button).click();
    if (!element("question").hidden) {
      element("took").value = size;
      element("question").requestSubmit();
    }
    advice.push(element("next").textContent);
  }
  return advice;
});
"""


def play(phone, plan, days):
    phone.open(plan)
    return phone.run(PLAY_DAYS, days, 60_000 if plan.instance.unit else 0)


def made_up(count, capacity, rows, digits=1, fit=5, **stakes):
    rng = np.random.default_rng(count)
    sizes = np.round(rng.uniform(0.3, 1.7, (count, 1)) * rng.uniform(0.5, 1.5, (count, rows)) * capacity / fit, digits)
    items = [Item(f"item {k}", row.tolist(), row.mean() * rng.uniform(0.8, 1.2)) for k, row in enumerate(sizes)]
    return Instance(capacity, items, unit="min", **stakes)


def auto(instance, state=None):
    return planners.Auto().plan(instance, state)


def with_policy(instance, solve):
    """Return a plan with a sort of table that `auto` makes only for instances which would take long."""
    model = Model.at_state(instance.table, *instance.table.locate(None))
    return replace(planners.Greedy().plan(instance), policy=solve(model).policy)


def of_class(instance, policies, factor=1):
    return with_policy(instance, lambda model: policies.solve(model, factor, lambda: ""))


def in_blocks(model):
    order = model.by_ratio()
    return blocks.solve_blocks(model, np.split(order[2:], 7), order[:2].tolist(), 1, 2, lambda: "")


def copies():
    items = [*Item("a", [3, 7], 6).copies(6), *Item("b", [2, 3], 2.6).copies(5), Item("c", [1, 12], 9)]
    return Instance(30, items)


PLANS = {
    "dense": ("counts", lambda: auto(skp_env.load("workout"))),
    "no clock": ("counts", lambda: auto(skp_env.load("paper"))),
    "copies": ("counts", lambda: auto(copies())),
    "a cost": ("counts", lambda: auto(skp_env.load("workout", overrun_cost=200))),
    "overtime": ("counts", lambda: auto(skp_env.load("workout", overtime_rate=30, overrun_pays=True))),
    "a limit": ("counts", lambda: auto(skp_env.load("workout", max_overrun=0.05))),
    "max_risk and setup": ("counts", lambda: auto(skp_env.load("workout", max_risk=0.2, setup=1.25))),
    "from midway": ("counts", lambda: auto(skp_env.load("workout"), State(41.25, ["rowing"]))),
    "reachable": ("lookup", lambda: auto(made_up(10, 600, 2, digits=3))),
    "reachable, between grains": ("lookup", lambda: auto(made_up(10, 600, 2, digits=3), State(500.00025, [3]))),
    "reachable, a cost": ("lookup", lambda: auto(made_up(10, 600, 2, digits=3, overrun_cost=300))),
    "reachable, a limit": ("lookup", lambda: auto(made_up(8, 600, 2, digits=3, fit=4, max_overrun=0.1))),
    "certain": ("order", lambda: auto(made_up(30, 100, 1))),
    "all fit": ("order", lambda: auto(made_up(4, 100, 3, fit=12))),
    "window": ("window", lambda: of_class(made_up(40, 100, 3, fit=12, overrun_cost=9), Window(5, 30), 3)),
    "chains": ("chains", lambda: of_class(made_up(40, 100, 3, fit=12), Chains(3, 24, flagged=(7,)), 2)),
    "blocks": ("chains", lambda: with_policy(made_up(30, 100, 3, fit=18), in_blocks)),
    "many, a limit": ("window|chains", lambda: auto(made_up(24, 30, 2, digits=0, max_overrun=0.05))),
    "hundreds": ("chains", lambda: auto(skp_env.load("weighty-2"))),
    "greedy": ("order", lambda: planners.Greedy().plan(skp_env.load("workout", overrun_cost=200))),
    "opstok": ("lookup", lambda: planners.OpStoK().plan(skp_env.load("paper"), budget=planners.Budget(policies=30))),
}


def own_day(plan, rng):
    """Follow the Python policy on drawn sizes. Return the steps, the advice, and the states in which it was given."""
    table = plan.instance.table
    left, used = table.locate(plan.state)
    steps, advice, states = [], [], []
    while left >= 0:
        states.append(table.state(left, used))
        name = plan.policy.next_item(states[-1].remaining, states[-1].used)
        if name is None:
            break
        item = table.index(name)
        span = table.span(item)
        drawn = span.start + rng.choice(table.counts[item], p=table.probabilities[span])
        steps.append(("done", table.values[drawn]))
        advice.append(name)
        left -= table.ticks[drawn]
        used[item] = True
    return steps, [*advice, ""], states


@pytest.mark.parametrize("name", PLANS)
def test_whole_days_follow_the_python_policy(phone, name):
    kinds, make = PLANS[name]
    plan = make()
    assert plan.policy.kind in kinds.split("|")
    rng = np.random.default_rng(0)
    days = [own_day(plan, rng) for _ in range(2 if name == "hundreds" else 12)]
    shown = play(phone, plan, [steps for steps, _, _ in days])
    assert shown == [advice for _, advice, _ in days]
    for state, item in list(zip(days[0][2], shown[0], strict=False))[:12]:
        assert (advise(plan, state.remaining, state.used).item or "") == item


@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 200}, {"max_overrun": 0.05}])
def test_a_dense_table_is_still_exact_after_skips_and_other_choices(phone, stakes):
    plan = auto(skp_env.load("workout", **stakes))
    priced = plan.priced_instance
    names = priced.table.names
    rng = np.random.default_rng(1)
    days = []
    for _ in range(12):
        skipped, other = rng.choice(len(names), 2, replace=False).tolist()
        days.append([("skip", 0, skipped), ("done", int(rng.integers(10, 110)) / 2, other)])

    for ((_, _, skipped), (_, size, other)), advice in zip(days, play(phone, plan, days), strict=True):
        state = State(60 - size, [skipped, other])
        assert (advice[-1] or None) == planners.Exact().plan(priced, state).policy.next_item(60 - size, state.used)


def test_an_order_gives_way_to_a_table_off_its_path(phone):
    items = [Item("a", 6, 7), Item("b", 4, 4.1), Item("c", 5, 5.5), Item("d", 5, 5.4), Item("e", 3, 3.4)]
    plan = auto(Instance(10, items, unit="min"))
    assert plan.policy.kind == "order" and plan.policy.next_item(10) == "a"
    after_a_skip, running_early = play(phone, plan, [[("skip", 0), ("done", 5)], [("done", 5)]])
    # The order would go on with b and e, for 7.5 and not 10.9, and with b, for 4.1 and not 5.5.
    assert set(after_a_skip[1:]) == {"c", "d"} and running_early[1] == "c"


def test_a_list_of_states_gives_way_to_a_table_between_them(phone):
    items = [Item("first", [1.0001, 9], 50), Item("short", 0.9999, 1), Item("middle", 5, 6), Item("long", 8.9, 9)]
    items += [Item(f"poor {k}", [9.5, 9.6 + k / 100], 0.1) for k in range(7)]
    plan = auto(Instance(10, items, unit="min"))
    assert plan.policy.kind == "lookup" and plan.policy.next_item(5, ["first"]) == "short"
    assert play(phone, plan, [[("done", 4.9)]]) == [["first", "middle"]]


@pytest.mark.parametrize(("policies", "kind"), [(Window(2, 12), WindowPolicy), (Chains(1, 12), ChainPolicy)])
def test_an_item_from_far_ahead_does_not_give_up_those_before_it(phone, policies, kind):
    plan = of_class(Instance(6, [Item(f"{k}", 1, 20 - k) for k in range(12)], unit="min"), policies)
    assert isinstance(plan.policy, kind) and plan.policy.next_item(5, ["9"]) in ("8", "10")
    [advice] = play(phone, plan, [[("done", 1, 9), ("done", 1, 3), *[("done", 1)] * 4]])
    assert sorted(advice[2:]) == ["", "0", "1", "2", "4"]


def test_under_a_limit_a_table_that_has_run_out_does_not_end_the_day(phone):
    instance = Instance(6, [Item(f"{k}", 1, 20 - k) for k in range(5)], unit="min", max_overrun=0.1)
    plan = of_class(instance, Window(1, 2))
    plan = replace(plan, policy=replace(plan.policy, cutoffs=np.full(5, instance.table.capacity + 1)))
    assert play(phone, plan, [[("done", 1)] * 2, [("skip", 0)] * 2]) == [["0", "1", ""], ["0", "1", "2"]]


@pytest.mark.parametrize(("highest", "radices"), [(0, [30]), (14, [2, 3, 5]), (200, [2, 15]), (9999, [5, 6])])
def test_the_script_unpacks_every_cell(phone, monkeypatch, highest, radices):
    monkeypatch.setattr(packing, "_CELLS_IN_A_BLOCK", 1000)
    rng = np.random.default_rng(0)
    pattern = rng.integers(0, highest + 1, 40).repeat(3)
    cells = np.where(rng.random((30, 120)) < 0.7, pattern, rng.integers(0, highest + 1, (30, 120))).astype(np.uint16)
    packed = packing.pack_table(cells, radices, 10**6)
    source = files("planners.display.day").joinpath("script/packing.js").read_text().replace("export ", "")
    read = "const table = new LazyTable(arguments[0]); return arguments[1].map((cell) => table.cell(...cell));"
    assert len(packed["blocks"]) == 4
    assert phone.run(source + read, packed, list(np.ndindex(cells.shape))) == cells.ravel().tolist()
