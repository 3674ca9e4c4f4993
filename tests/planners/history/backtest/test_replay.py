import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pytest

import planners
from planners.history.backtest import backtest, rivals
from planners.history.backtest.quick import Quick
from planners.policies import LookupPolicy, Policy
from planners.run import Run
from skp_env import InputError, Instance, Item, from_rows
from tests.reference import outcome

HEADER = ("day", "item", "size", "reward")
QUANTILES = [Fraction(str(q)) for q in (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1)]


def replayed(rows, capacity, **options):
    return backtest([HEADER, *rows], run_column="day", capacity=capacity, **options)


def made_up(seed, days=12):
    """Lists of two to four rows, with repeats, items that come late, and sizes of 0 and above the capacity."""
    rng, rows = np.random.default_rng(seed), []
    for day in range(days):
        for item in rng.integers(0, min(2 + day // 2, 5), rng.integers(2, 5)).tolist():
            rows.append((day, "abcde"[item], int(rng.integers(item, 5 + 3 * item)), int(rng.integers(1, 40))))
    return rows


def known(rows, name, day, half_life=None, last=None, prior=0, setup=0, **_):
    """An item's (size, reward, chance) on the morning of `day`."""

    def weight(row):
        return Fraction(1, 2 ** (day - 1 - row[0])) if half_life else Fraction(1)

    earlier = [row for row in rows if row[0] < day]
    recent = [row for row in earlier if row[0] >= day - (last or day)]
    own = [row for row in recent if row[1] == name] or [row for row in earlier if row[1] == name]
    prior, own = prior * bool(own), own or recent
    total, mean = sum(map(weight, own)), sum(weight(row) * row[3] for row in recent) / sum(map(weight, recent))
    return [(row[2] + setup, (total * row[3] + prior * mean) / (total + prior), weight(row) / total) for row in own]


def play_by_hand(today, choose, left, overrun_cost=0, overtime_rate=0, overrun_pays=False, setup=0, **_):
    """`choose(left, done)` names an item or None."""
    value, done = 0, []
    while (name := choose(left, done)) is not None:
        *_, size, reward = [row for row in today if row[1] == name][done.count(name)]
        done.append(name)
        left -= size + setup
        if left < 0:
            return value + reward * overrun_pays - overrun_cost + overtime_rate * left, True
        value += reward
    return value, False


def rule_by_hand(rows, day, rule, q, capacity, **options):
    today = [row for row in rows if row[0] == day]
    models = {row[1]: known(rows, row[1], day, **options) for row in today}

    def key(name):
        size, reward = (sum(row[k] * row[2] for row in models[name]) for k in (0, 1))
        return {"as-logged": (), "shortest": (size,), "ratio": (-reward / size if size else -np.inf, size)}[rule]

    def choose(left, done):
        seen = Counter()
        for name in sorted((row[1] for row in today), key=key):
            seen[name] += 1
            fits = sum(chance for size, _, chance in models[name] if size <= left)
            if seen[name] > done.count(name) and fits > 0 and fits >= max(q, 1 - Fraction(options.get("max_risk", 1))):
                return name

    return play_by_hand(today, choose, capacity, **options)


OPTIONS = [
    {},
    {"overrun_cost": 30, "half_life": 1},
    {"overtime_rate": 6, "overrun_pays": True, "setup": 1},
    {"max_overrun": 0.125, "last": 3},
    {"max_risk": 0.25, "prior": 2},
    {"overrun_cost": 10, "half_life": 1, "last": 4, "prior": 1},
]


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_the_rules_are_those_played_by_hand(seed):
    rows, options = made_up(seed), OPTIONS[seed]
    result = replayed(rows, 12, warm_up=1, planner="greedy", **options)
    for rule in rivals.NAMES:
        record, expected = defaultdict(list), []
        for day in range(1, 12):
            limit = options.get("max_overrun", 1)
            kept = [q for q, past in record.items() if np.mean([over for _, over in past]) <= limit]
            chosen = max(kept, key=lambda q: sum(value for value, _ in record[q]), default=1)
            for q in QUANTILES:
                record[q].append(rule_by_hand(rows, day, rule, q, 12, **options))
            expected.append((*record[chosen][-1], chosen))
        found = np.column_stack([*result.tracks[rule], result.quantiles[rule]])
        assert found == pytest.approx(np.array(expected, float))


@dataclass
class Recording:
    planner: object = field(default_factory=Quick)
    plans: list = field(default_factory=list)

    def plan(self, *arguments):
        self.plans.append(self.planner.plan(*arguments))
        return self.plans[-1]


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_each_plan_is_the_best_by_earlier_rows_and_is_played_on_real_ones(seed):
    rows, options, planner = made_up(10 + seed), OPTIONS[seed], Recording()
    result = replayed(rows, 12, planner=planner, **options)
    assert [run.run for run in result.by_run] == list(map(str, range(2, 12)))
    stakes = {key: value for key, value in options.items() if key not in ("half_life", "last", "prior", "setup")}
    for day, plan, run, risk in zip(
        range(2, 12), planner.plans, result.by_run, result.tracks["promised"].overruns, strict=True
    ):
        today = [row for row in rows if row[0] == day]
        models = [np.array(known(rows, row[1], day, **options), float).tolist() for row in today]
        model = Instance(12, [Item(str(k), outcomes=each) for k, each in enumerate(models)], **stakes)
        assert (run.promised, risk) == pytest.approx(outcome(model, plan.policy)[:2])
        if "max_overrun" in options:
            assert risk <= options["max_overrun"] + 1e-12
        else:
            assert run.promised == pytest.approx(outcome(model)[0])
        named = []

        def choose(left, done, plan=plan, named=named):
            named.append(plan.policy.next_item(left, named))
            return named[-1] and named[-1][0]

        assert (run.value, run.overrun) == pytest.approx(play_by_hand(today, choose, 12, **options))


def test_by_hand_a_size_below_any_logged_and_an_overrun_by_its_real_length():
    rows = [(1, "a", 6, 5), (1, "b", 4, 1), (2, "a", 0.5, 7), (2, "b", 9.5, 2), (3, "a", 30, 9)]
    result = replayed(rows, 10, overtime_rate=0.5)
    assert result.by_run == [("2", 9, False, 6), ("3", pytest.approx(-10), True, 6)]


def test_the_resolution_rounds_the_plan_and_not_what_happened():
    rows = [(day, name, size, 1) for day, size in ((1, 2), (2, 4.5)) for name in "ab"]
    assert replayed(rows, 9, resolution=2).by_run == [("2", 2, False, 2)]


@pytest.mark.parametrize(("size", "capacity"), [(2 / 3, 2), (0.1, 0.3), (0.7, 2.1)])
def test_real_sizes_that_just_fit_do(size, capacity):
    rows = [(day, name, each, 1) for day, each in ((1, 0.01), (2, size)) for name in "abc"]
    assert replayed(rows, capacity).plan.mean == 3


class LastCopyFirst:
    def plan(self, env, state, budget):
        run = Run("mine", {}, env, state, budget)
        return run.finish(Policy(env.table.ranges(), np.arange(len(env.items))[::-1]))


def test_the_first_play_takes_the_first_row_whichever_copy_is_named():
    result = replayed([(1, "a", 6, 1), (2, "a", 6, 10), (2, "a", 6, 20)], 10, planner=LastCopyFirst())
    assert result.plan.mean == 10


def test_a_plan_that_lists_its_states_is_made_again_when_a_new_size_leaves_them():
    sizes = {"first": 1.0000001, "bait": 5.1, "x": 5, "y": 5}
    pays = {"first": 100, "bait": 6, "x": 5, "y": 5}
    rows = [(day, name, size - 1e-7 * day, pays[name]) for day in (0, 1) for name, size in sizes.items()]
    rows += [(2, "first", 0.25, 100), *((2, name, sizes[name], pays[name]) for name in ("bait", "x", "y"))]
    planner = Recording(planners.Exact())
    result = replayed(rows, 11.01, warm_up=2, planner=planner)
    policy = planner.plans[0].policy
    assert isinstance(policy, LookupPolicy) and policy.next_item(11.01) == "first"
    assert result.plan.mean == 111 and "made again" in result.notes[-1]


def test_a_run_in_which_nothing_can_start_counts_as_nothing():
    result = replayed([(1, "a", 20, 1), (2, "a", 5, 1), (3, "a", 5, 1)], 10)
    assert result.by_run == [("2", 0, False, 0), ("3", 1, False, 0.5)]
    assert "In 1 of 2 runs no item could start" in result.notes[-1]


@pytest.mark.parametrize("options", [{"overrun_cost": 3, "half_life": 2, "prior": 1}, {"max_overrun": 0.1, "last": 4}])
def test_no_later_run_changes_an_earlier_plan(options):
    rng = np.random.default_rng(0)

    def days(numbers, count, scale):
        return [
            (day, f"job {k}", round(rng.lognormal(2, 0.5) * scale, 3), round(rng.uniform(1, 3) * scale))
            for day in numbers
            for k in range(count + day)
        ]

    def plans(rows):
        planner = Recording()
        result = replayed(rows, 50, warm_up=4, planner=planner, **options)
        policies = [{key: value.tolist() for key, value in plan.policy.arrays().items()} for plan in planner.plans]
        return policies, np.column_stack([*np.vstack(list(result.tracks.values())), *result.quantiles.values()]), result

    # Sizes to three decimals, so that a grid is needed; and each day brings a new item, which needs the pool.
    past = days(range(5), 10, 1)
    policies, figures, result = plans(past + days([5], 10, 1))
    assert len(policies) == 2 and all(policy["step"] for policy in policies) and result.runs == 2
    # Day 5 has the same list with other outcomes, and a later day, at the top of the file, has other items too.
    other_policies, other_figures, other = plans(days([6], 12, 1 / 7) + past + days([5], 10, 1.5))
    assert other_policies[:2] == policies and other_figures[0].tolist() == figures[0].tolist()
    assert other.by_run[1].promised == result.by_run[1].promised and other.by_run[1].value != result.by_run[1].value


@pytest.mark.parametrize("options", [{"overrun_cost": 4}, {"max_overrun": 0.1}])
def test_a_quick_plan_is_nearly_optimal_and_says_that_it_is_quick(options):
    rng = np.random.default_rng(1)
    rows = [(day, f"r{k}", round(rng.lognormal(2 + k / 8, 0.6), 1), 1) for day in range(60) for k in range(10)]
    result = replayed(rows, 120, warm_up=59, **options)
    best = planners.Exact().plan(from_rows([row[1:] for row in rows[:-10]], capacity=120, **options))
    assert result.promised.mean == pytest.approx(best.lower, rel=0.015)
    assert result.promised.overrun < options.get("max_overrun", 1) + 0.015
    assert "less effort" in result.notes[-1]


def test_a_list_of_items_picks_rows_and_sets_rewards():
    rows = [(day, name, 3, 1) for day in range(4) for name in "abc" if (day, name) != (2, "a")]
    result = replayed(rows, 10, items=[("a", 5, 7)], prior=1)
    assert result.by_run == [("1", 7, False, 7), ("3", 7, False, 7)]


def test_processes_change_nothing():
    rows = made_up(0)
    assert replayed(rows, 12, jobs=2).as_dict() == replayed(rows, 12).as_dict()


def test_ctrl_c_keeps_the_runs_done():
    def stop_at(run):
        def progress(done, runs):
            assert runs == 12
            if done == run:
                raise KeyboardInterrupt

        return replayed(made_up(0), 12, progress=progress)

    result = stop_at(5)
    assert result.interrupted and str(result).startswith("Interrupted")
    assert result.as_dict() == replayed([row for row in made_up(0) if row[0] < 5], 12, warm_up=2).as_dict()
    with pytest.raises(KeyboardInterrupt):
        stop_at(2)


def test_one_run_has_no_interval():
    result = replayed(made_up(0, days=2), 12)
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["rules"]["ratio"]["lead"] == [None, None]
    assert "too few days to tell" in str(result) and not result.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"run_column": None}, "needs --run-column"),
        ({"where": {"day": "3"}}, "two runs or more"),
        ({"warm_up": 0}, "--warm-up must be a whole number of at least 1"),
        ({"warm_up": 12}, "leaves none of the log's 12 runs"),
        ({"jobs": 0}, "jobs, unless it is -1"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "either jobs or a scheduler"),
        ({"setup": 13}, r"^the set-up time of 13 \(--setup\) leaves no room for any item in the capacity of 12$"),
        ({"planner": planners.Auto}, "planner must be a planner"),
        ({"planner": "atuo"}, "Did you mean 'auto'"),
        ({"planner": "opstok", "overrun_cost": 1}, "opstok cannot plan with overrun_cost"),
        ({"half_live": 3}, "Did you mean 'half_life'"),
        ({"max_overrun": 2}, "^max_overrun is a probability"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        backtest([HEADER, *made_up(0)], **{"run_column": "day", "capacity": 12} | options)


def test_stated_probabilities_are_no_history():
    with pytest.raises(InputError, match="probabilit"):
        backtest([(*HEADER, "probability"), (1, "a", 1, 1, 0.5), (2, "a", 2, 1, 0.5)], run_column="day", capacity=5)


def test_a_season_is_found_and_is_gone_once_the_sizes_are_shuffled():
    rng = np.random.default_rng(0)
    sizes = (rng.lognormal(2, 0.3, (100, 4)) * np.repeat([1, 2, 1, 2.5], 25)[:, None]).round()

    def warnings(sizes):
        return replayed([(day, f"i{k}", size, 1) for (day, k), size in np.ndenumerate(sizes)], 35).warnings

    assert warnings(sizes) == ["drift", "together"]
    assert not {"drift", "together"} & set(warnings(rng.permuted(sizes, axis=0)))


def test_lucky_rewards_are_found_and_a_prior_mends_the_promise():
    rng = np.random.default_rng(0)
    rows = [(day, f"t{k}", 1, int(rng.random() < 0.2)) for day in range(40) for k in range(5 * day, 5 * day + 20)]
    assert replayed(rows, 3).warnings == ["optimistic"]
    assert replayed(rows, 3, prior=100).warnings == []


def test_the_notes_give_the_settings_and_count_new_and_repeated_items():
    rows = [(1, "a", 1, 1), (1, "a", 1, 1), (2, "b", 1, 1), (2, "b", 1, 1), (2, "b", 1, 1), (3, "b", 1, 1)]
    notes = replayed(rows, "1h", unit="minutes", overrun_cost=0, overrun_pays=True, planner="greedy").notes
    assert notes[0] == (
        "Each run has a capacity of 60 minutes, with --overrun-cost 0 --overrun-pays. The planner is Greedy."
    )
    assert any(note.endswith("pooled: 1.") for note in notes) and "retried" not in " ".join(notes)
    assert replayed(rows, 60, failures=True).notes[-1].startswith("Tests repeated within a run: 1, in 1 of the runs.")


def test_a_log_with_nothing_to_gain_says_so():
    assert "every reward" in replayed([(1, "a", 1, 0), (2, "a", 1, 0)], 5).notes[-1]


def test_a_capacity_that_never_holds_anything_is_refused():
    with pytest.raises(InputError, match="in no run can any item start"):
        replayed([(1, "a", 10, 1), (2, "a", 10, 1)], 5)
