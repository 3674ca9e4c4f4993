"""A pytest plugin that runs the tests most likely to find a failure in the time that there is.

pytest imports this module in every run, so it only declares the flags. The rest is imported when one is given.
docs/guide/test-suite.md shows how the plugin is used.
"""

import time

import pytest

_started = 0.0
"""The wall-clock time at which pytest asked for our flags, which it does before it loads any conftest.py."""


def pytest_addoption(parser: pytest.Parser) -> None:
    """Declare the flags, and note when pytest began."""
    global _started
    _started = time.time()
    add = parser.getgroup("skp", "choosing tests with skp").addoption
    add("--skp-reports", metavar="FOLDER", help="Choose and order the tests by the past JUnit reports in this folder.")
    add("--skp-capacity", metavar="TIME", help="The time that the run may take, such as 10m.")
    add("--skp-shard", metavar="K/N", help="Run only the K-th of N shares, which are about equally long.")
    add(
        "--skp-together",
        choices=["module", "class", "none"],
        help="Which tests stay side by side. The default is module, or none with --skp-order.",
    )
    add("--skp-list", metavar="FILE", help="Write the selected tests as a list for `skp plan --items`.")
    add("--skp-node-ids", action="store_true", help="In that list use node ids, as .test_durations does.")
    add("--skp-order", metavar="FILE", help="Run only the tests in this output of `skp order`, in its order.")


def pytest_configure(config: pytest.Config) -> None:
    """Register the parts of the plugin that the flags ask for."""
    option = config.option
    flags = option.skp_reports, option.skp_capacity, option.skp_shard, option.skp_together
    if all(value is None for value in (*flags, option.skp_list, option.skp_order)):
        return
    from planners.pytest_plugin.flags import plugins_for

    for plugin in plugins_for(config, _started):
        config.pluginmanager.register(plugin)
