"""Arguments that several commands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(min=0)

plan_file = click.argument("path", metavar="PLAN", type=PATH)
seed = click.option("--seed", metavar="N", type=COUNT, default=0, help="The same seed gives the same result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
done = click.option("--done", metavar="NAME", multiple=True, help="An item already done. Repeat it for each.")
