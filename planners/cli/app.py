"""The table of commands."""

import typer

from planners.cli import bench, daily, demo, instances, planning

app = typer.Typer(
    help="Plan what to do within a budget when sizes and rewards are random, with bounds on how good the plan is.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("demo")(demo.demo)
app.command("plan")(planning.plan)
app.command("next")(daily.next_item)
app.command("order")(daily.order)
app.command("rollout")(daily.rollout)
app.command("show")(instances.show)
app.command("generate")(instances.generate)
app.command("bench")(bench.bench)
