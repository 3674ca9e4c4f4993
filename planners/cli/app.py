"""The table of commands."""

import click

from planners.cli.commands import backtest, bench, book, daily, demo, instances, planning, rollout, show

app = click.Group(
    "skp",
    [
        demo.demo,
        planning.plan,
        book.book,
        daily.next_item,
        daily.order,
        rollout.rollout,
        backtest.backtest,
        show.show,
        instances.generate,
        bench.bench,
    ],
    help="Plan what to do within a budget when sizes and rewards are random, with bounds on how good the plan is.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
