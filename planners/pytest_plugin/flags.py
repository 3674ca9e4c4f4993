"""From the plugin's flags to the objects that pytest calls."""

import math
import re

import pytest

from planners.pytest_plugin.by_reports import ChoiceByReports, PluginSettings, Shard
from planners.pytest_plugin.stated_order import ListWriter, StatedOrder, TimeLimit
from skp_env.base.errors import InputError, positive, quoted
from skp_env.formats import duration


def plugins_for(config: pytest.Config, started: float) -> list[object]:
    """Check the flags, and make a plugin for each job that they ask for.

    Args:
        started: The wall-clock time at which pytest began.
    """
    option = config.option
    here = config.invocation_params.dir
    capacity = math.inf if option.skp_capacity is None else _seconds(option.skp_capacity)
    plugins: list[object] = []
    if option.skp_list:
        plugins.append(ListWriter(here / option.skp_list))
    if option.skp_reports is not None:
        if option.skp_order:
            raise pytest.UsageError("--skp-reports chooses the order itself, so it cannot go with --skp-order")
        if not option.skp_reports:
            raise pytest.UsageError("--skp-reports needs the name of a folder")
        settings = PluginSettings(
            folder=here / option.skp_reports,
            capacity=capacity,
            together=option.skp_together or "module",
            shard=None if option.skp_shard is None else _shard(option.skp_shard),
        )
        return [*plugins, ChoiceByReports(config, settings, started)]
    if option.skp_shard is not None:
        raise pytest.UsageError("--skp-shard needs --skp-reports, by which it makes the shares equally long")
    if option.skp_order:
        plugins.append(StatedOrder(config, here / option.skp_order, option.skp_together or "none"))
    elif option.skp_together:
        raise pytest.UsageError("--skp-together needs --skp-reports or --skp-order")
    if math.isfinite(capacity):
        plugins.append(TimeLimit(capacity))
    return plugins


def _seconds(text: str) -> float:
    """Read --skp-capacity. An empty one, as from a variable that is not set, means no limit."""
    try:
        return positive(duration(text, "seconds", what="--skp-capacity"), "--skp-capacity") if text else math.inf
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _shard(text: str) -> Shard:
    match = re.fullmatch(r"\s*([0-9]{1,4})\s*/\s*([0-9]{1,4})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise pytest.UsageError(f"--skp-shard is K/N with K from 1 to N, such as 1/3, and not {quoted(text)}")
    return Shard(number=int(match[1]), of=int(match[2]))
