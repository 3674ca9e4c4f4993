import pytest

from skp_env import load
from tests.skp_env.formats.helpers import noted, refused, rows_of, workbook

LOG = "item,size,reward\nrow,10,90\nplank,3,NA\nrow,14,120\nswim,broken,\n"
EXPECTED = {"plank": [(3, 12.5)], "plank #2": [(3, 12.5)], "row": [(10, 90), (14, 120)]}


@pytest.mark.parametrize(
    "content",
    [
        "item,count,reward\nplank,2,12.5\nrow,,\n",
        "Today\r\nReward;Item;Count\r\n-;;-\r\n12,5; plank ;2\r\n;row;1\r\n5;swim;0\r\n".encode("utf-16"),
        workbook(today=[["item", "count", "reward"], ["plank", 2, 12.5], ["row"]]),
        [("plank", 2, 12.5), "row"],
        [{"item": "plank", "count": 2, "reward": 12.5}, {"item": "row"}],
    ],
    ids=["csv", "windows", "xlsx", "tuples", "mappings"],
)
def test_the_list_picks_repeats_and_pays_and_the_log_supplies_sizes(write, content):
    instance = load(write(LOG), capacity=60, items=content if isinstance(content, list) else write(content, "today"))
    assert rows_of(instance) == EXPECTED
    assert "not on the list: 'swim'" in noted(instance)
    assert "no reward is given for 'row'" in noted(instance)


def test_the_log_needs_no_rewards_if_the_list_or_the_option_has_them(write):
    log = write("task,size\na,1\nb,2\n")
    options = {"capacity": 9, "item_column": "task"}
    assert rows_of(load(log, items=write("task,reward\nb,5\n", "one"), **options)) == {"b": [(2, 5)]}
    some = write("item,reward\nb,5\na,\n", "some")
    refused(log, "'a'", "line 3", "--reward 1", items=some, **options)
    assert rows_of(load(log, items=some, reward=1, **options)) == {"b": [(2, 5)], "a": [(1, 1)]}


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("item\nrow\nplnak\n", ["line 3", "Did you mean 'plank'"]),
        ("item\nrow\nrow #2\nrow\n", ["today.csv", "line 3", "line 4", "'row #2'"]),
        ("item,count\nrow,1.5\n", ["line 2", "whole number"]),
        ("item,count\n,2\n", ["line 2", "no item"]),
        ("item,count\nrow,0\n", ["every count is 0"]),
        ("item,count\nrow,1e12\n", ["100,000 items"]),
        ("item,cuont\nrow,2\n", ["Did you mean 'count'"]),
        ("row\nplank\n", ["header", "'item'"]),
    ],
)
def test_a_bad_list_is_refused(write, content, parts):
    refused(write(LOG), *parts, capacity=60, items=write(content, "today.csv"))


def test_counts_cannot_multiply_a_log_past_the_limit(write):
    refused(write("item,size\n" + "a,1\n" * 300), "20,000,000 rows", capacity=9, items=[("a", 90_000, 1)])
