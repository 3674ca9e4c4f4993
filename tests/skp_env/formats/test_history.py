import pickle
from dataclasses import replace

import numpy as np
import pytest

from skp_env import from_rows
from skp_env.formats import read_log
from skp_env.formats.log import history
from tests.skp_env.formats.helpers import noted, refused, rows_of

HEAD = ("day", "item", "size", "reward")
ROWS = [HEAD, (10, "a", 4, 0), (1, "a", 2, 1), (1, "old", 8, 1), (9, "b", 6, 1), (10, "b", 4, 0)]
OPTIONS = {"run_column": "day", "capacity": 20}


def outcomes(**options):
    return {item.name: item.outcomes for item in from_rows(ROWS, **OPTIONS | options).items}


@pytest.mark.parametrize(
    ("days", "options", "runs"),
    [
        (["10", "9", "9.0", "-1"], {}, [2, 1, 1, 0]),
        ([10**20 + 1, 10**20], {}, [1, 0]),
        (["2026-01-02", "31 Dec 2025", "2026-01-02 00:00"], {}, [1, 0, 1]),
        (["01/02/2026", "13/01/2026"], {}, [1, 0]),
        (["01/02/2026", "01/13/2026"], {}, [0, 1]),
        (["03/02/2026", "01/02/2026"], {}, [1, 0]),
        (["01/02/2026", "02/01/2026"], {"date_order": "dmy"}, [1, 0]),
        (["2026-01-02T01:00+02:00", "2026-01-01T23:30Z"], {}, [0, 1]),
        (["May 2026", "April 2026"], {}, [1, 0]),
        (["f00", "10", "f00", "9"], {}, [0, 1, 0, 2]),
        (["1.2.10", "1.1.11", "1.3.9"], {}, [0, 1, 2]),
    ],
)
def test_runs_go_by_number_or_date_or_else_as_they_appear(days, options, runs):
    log = read_log([HEAD, *((day, "a", 1, 1) for day in days)], **OPTIONS, **options)
    assert (log.runs.tolist(), len(log.run_names)) == (runs, max(runs) + 1)


@pytest.mark.parametrize(
    ("rows", "options", "parts"),
    [
        ([HEAD, ("01/02/2026", "a", 1, 1), ("02/01/2026", "a", 1, 1)], {}, ["--date-order"]),
        ([*ROWS, (None, "a", 1, 1)], {}, ["row 6", "'day'", "--skip-incomplete"]),
        (ROWS, {"run_column": None, "last": 2}, ["--last", "--run-column"]),
        (ROWS, {"run_column": None, "half_life": 2}, ["--half-life", "--run-column"]),
        (ROWS, {"half_life": 0}, ["--half-life", "above 0"]),
        ([(*HEAD, "probability"), (1, "a", 1, 1, 1)], {"prior": 1}, ["--prior", "probabilities"]),
        (ROWS, {"items": ["a", "new"]}, ["'new'", "--allow-new"]),
        (ROWS, {"items": [{"item": "a", "max_reward": 0.5}]}, ["row 2", "'a' pays 1", "max_reward is 0.5"]),
    ],
)
def test_a_refusal_names_the_cause(rows, options, parts):
    refused(rows, *parts, reader=from_rows, **OPTIONS | options)


def test_last_drops_what_is_gone_unless_it_is_wanted():
    instance = from_rows(ROWS, last=2, **OPTIONS)
    assert rows_of(instance) == {"a": [(4, 0)], "b": [(6, 1), (4, 0)]}
    assert "no row in the last 2 runs: 'old'" in noted(instance)
    assert rows_of(from_rows(ROWS, last=2, items=["old", "a"], **OPTIONS)) == {"old": [(8, 1)], "a": [(4, 0)]}


def test_weights_halve_with_age_in_runs_whatever_is_on_the_list():
    for options in {}, {"items": ["a"]}:
        rows = outcomes(half_life=1, **options)["a"]
        assert (rows.probabilities.tolist(), rows.adjusted, rows.logged) == ([0.8, 0.2], ("weighted",), True)
    assert outcomes(half_life=1e-9)["old"].probabilities.tolist() == [1]


def test_the_prior_counts_as_rows_with_the_mean_of_all():
    for options in {}, {"items": ["a"]}:
        rows = outcomes(prior=3, **options)["a"]
        assert rows.probabilities @ rows.rewards == pytest.approx((1 + 3 * 3 / 5) / (2 + 3))
        assert (rows.adjusted, rows.observed_rewards.tolist()) == (("shrunk",), [0, 1])
    # The weights are 1, 1/4, 1/4, 1/2 and 1, so the mean is 1/3.
    faded = outcomes(prior=1, half_life=1)
    assert faded["a"].probabilities @ faded["a"].rewards == pytest.approx((1 / 4 + 1 / 3) / (5 / 4 + 1))
    assert faded["old"].rewards[0] == pytest.approx((1 / 4 + 1 / 3) / (1 / 4 + 1))


def test_a_reward_on_the_list_is_neither_shrunk_nor_part_of_the_mean():
    rows = outcomes(prior=3, items=[("a", 1, None), ("b", 1, 100)])
    assert (rows["b"].rewards.tolist(), rows["b"].adjusted) == ([100, 100], ())
    assert rows["a"] == outcomes(prior=3)["a"]


def test_a_new_item_gets_the_rows_of_all_items():
    rows = outcomes(items=[("new", 2, None), ("paid", 1, 7), "a"], allow_new=True)
    new = rows["new"]
    assert (new.sizes.tolist(), new.rewards.tolist()) == ([2, 4, 6, 8], [1, 0, 1, 1])
    assert (new.probabilities.tolist(), new.adjusted, new.logged) == ([0.2, 0.4, 0.2, 0.2], ("pooled",), False)
    assert (rows["new #2"] is new, rows["paid"].rewards.tolist(), rows["a"].adjusted) == (True, [7] * 4, ())


def test_a_pool_too_large_for_all_new_items_is_thinned_fairly(monkeypatch):
    monkeypatch.setattr(history, "_MOST_POOLED", 200)
    sizes = np.random.default_rng(0).lognormal(size=3000)
    columns = {"item": ["a"] * 3000, "size": sizes, "reward": 1.0 * (sizes > 3)}
    instance = from_rows(columns, capacity=9, items=[("new", 2)], allow_new=True)
    rows = instance.items[0].outcomes
    assert (len(rows.sizes), "thinned to 100" in noted(instance)) == (100, True)
    assert rows.probabilities @ rows.rewards == pytest.approx(np.mean(sizes > 3))
    assert rows.probabilities @ (rows.sizes < 1) == pytest.approx(np.mean(sizes < 1), abs=0.01)


def test_the_highest_reward_is_known_only_where_it_is_fixed_or_declared():
    listed = [{"item": "a", "max_reward": 5}, {"item": "b", "reward": 2}, {"item": "old"}]
    assert [rows.max_reward for rows in outcomes(items=listed).values()] == [5, 2, None]
    assert {rows.max_reward for rows in outcomes(reward=3).values()} == {3}
    assert {rows.max_reward for rows in outcomes(reward="size").values()} == {None}


@pytest.mark.parametrize("options", [{}, {"last": 3, "prior": 2}, {"half_life": 2, "prior": 1}])
def test_an_instance_from_earlier_runs_is_that_of_the_log_cut_short(options):
    rng = np.random.default_rng(0)
    rows = [(*rng.integers([8, 12, 9, 3]).tolist(),) for _ in range(60)]
    log = pickle.loads(pickle.dumps(read_log([HEAD, *rows], **OPTIONS, **options)))
    wanted = dict.fromkeys(range(len(log.names)), 2)
    for before in range(1, 8):
        today = {"items": [(name, 2) for name in log.names], "allow_new": True}
        cut = from_rows([HEAD, *(row for row in rows if row[0] < before)], **today, **OPTIONS, **options)
        later = log.runs >= before
        changed = replace(log, sizes=log.sizes + later, rewards=log.rewards + later)
        assert log.instance(wanted, before) == changed.instance(wanted, before) == cut


def test_only_a_log_has_rows():
    refused("paper", "not a log", reader=read_log)
