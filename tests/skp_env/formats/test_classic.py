import re

import gymnasium as gym
import pytest

import planners
from skp_env import Instance, Item, load
from tests.skp_env.formats.helpers import noted, refused

ITEMS = Item("i1", 4, 5), Item("i2", 3.5, 6), Item("i3", 2, 7)
PAIRS = "3 6\n5 4\n6 3.5\n7 2\n"
BLOCK = "made_up_{}\nn 3\nc {}\nz 13\ntime 0.00\n1,5,4,0\n2,6,3.5,1\n3,7,2,1\n-----\n\n"
BLOCKS = BLOCK.format(1, 9) + BLOCK.format(2, 6)


@pytest.mark.parametrize("end", ["\n", " \r\n\r\n", "\r"])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PAIRS, {}),
        (PAIRS.replace(" ", "\t") + "0 1 1", {}),
        ("3\n0 5 4\n1 6 3.5\n2 7 2\n6\n", {}),
        (BLOCK.format(1, 6), {}),
        (BLOCKS, {"block": 2}),
    ],
)
def test_each_layout_is_told_by_content(write, content, options, end):
    instance = load(write(content.replace("\n", end), "any.json"), **options)
    assert (instance.capacity, instance.items) == (6, ITEMS)


def test_any_of_three_files_loads_all(write):
    paths = [write("6\n", "k_c.txt"), write("4\n3.5\n2\n", "k_w.txt"), write("5\n6\n7\n", "k_p.txt")]
    assert [load(path) for path in paths] == [Instance(6, ITEMS)] * 3
    write("5\n6\n", "k_p.txt")
    refused(paths[0], "3 sizes", "2 rewards")
    paths[1].unlink()
    refused(paths[0], "k_w.txt", "cannot be read")


def test_a_last_item_that_looks_like_a_solution_is_kept(write):
    assert len(load(write("2 6\n5 4\n1 1\n")).items) == 2


@pytest.mark.parametrize(
    ("content", "options", "parts"),
    [
        (BLOCKS, {}, ["2 instances", "--block"]),
        (BLOCKS, {"block": 3}, ["from 1 to 2"]),
        (BLOCKS.replace("3,7,2,1", "3,7,2"), {"block": 2}, ["line 18"]),
        (PAIRS + "8 1\n", {}, ["announces 3 items, but 4 follow"]),
        (PAIRS[:-4], {}, ["announces 3 items, but 2 follow"]),
        (PAIRS.replace("3.5", "3,5"), {}, ["line 3", "'3,5'"]),
        (PAIRS.replace("7", "-7"), {}, ["line 4", "negative"]),
        (PAIRS.replace("3 6", "1e9 6"), {}, ["100,000 items"]),
        ("1\n2\n3\n", {}, ["no known layout"]),
        (PAIRS, {"noise": "haevy"}, ["Did you mean 'heavy'"]),
    ],
)
def test_a_bad_file_is_refused(write, content, options, parts):
    refused(write(content), *parts, **options)


@pytest.mark.parametrize(("noise", "sizes"), [("near", [2, 4, 8]), ("heavy", [0, 20]), ("coin", [0, 8])])
def test_noise_makes_sizes_random_and_is_repeatable(write, noise, sizes):
    instance = load(write(PAIRS), noise=noise, capacity=7)
    assert (instance.items[0].size.values.tolist(), instance.items[0].reward.low, instance.capacity) == (sizes, 5, 7)
    assert instance == load(write(PAIRS), noise=noise, capacity=7)
    assert noise in noted(instance)


def optimum(path, **options):
    return planners.Exact().plan(gym.make("StochasticKnapsack-v0", instance=path, **options)).lower


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("burkardt/p01_c.txt", 309),
        ("burkardt/p02_w.txt", 51),
        ("burkardt/p08_p.txt", 13549094),
        ("low-dimensional/f1_l-d_kp_10_269", 295),
        ("low-dimensional/f5_l-d_kp_15_375", 481.069368),
        ("low-dimensional/f8_l-d_kp_23_10000", 9767),
        ("large-scale/knapPI_1_100_1000_1", 9147),
        ("large-scale/knapPI_2_200_1000_1", 1634),
        ("large-scale/knapPI_3_1000_1000_1", 14390),
        ("jooken/test.in", 1005018),
    ],
)
def test_published_optima(public, name, published):
    assert optimum(public / name) == pytest.approx(published, rel=1e-9)


def test_every_blocks_stated_optimum(public):
    path = public / "pisinger-csv" / "knapPI_1_50_1000.csv"
    stated = list(map(int, re.findall(r"^z (\d+)", path.read_text(), re.MULTILINE)))
    assert [optimum(path, block=block) for block in range(1, 101)] == pytest.approx(stated, rel=1e-9)


@pytest.mark.parametrize("head", ["3 6\n", "6 3\n", "\n3\n6\n\n", "6\n3\n"])
@pytest.mark.parametrize("solution", ["", "0 1 1\n"])
def test_the_count_of_rows_tells_which_number_is_n(write, head, solution):
    instance = load(write(head + "5 4\n6 3\n7 2\n" + solution))
    assert (instance.capacity, instance.table.values.tolist()) == (6, [4, 3, 2])


@pytest.mark.parametrize("noise", [{0: 0.75, 1.1: 0.25}, {"1.1": 0.25, "0": 0.75}, "0:0.75,1.1:0.25", "0:3/4, 1.1:25%"])
def test_noise_takes_any_multiples_and_chances(write, noise):
    table = load(write("2 11\n5 10\n6 30\n"), noise=noise).table
    assert (table.values.tolist(), table.probabilities.tolist()) == ([0, 11, 0, 33], [0.75, 0.25] * 2)


@pytest.mark.parametrize(
    ("noise", "part"),
    [("0:0.8,5:0.3", "sum to 1.1"), ("0:0,8", "0:0.8,5:0.2"), ({-1: 1}, "negative"), ("x:1", "'x'"), ({}, "chances")],
)
def test_bad_noise_is_refused(write, noise, part):
    refused(write("1 11\n5 10\n"), "--noise", part, noise=noise)
