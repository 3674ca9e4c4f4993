"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A file from `skp plan --out`.", readable=False)]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Done = Annotated[list[str] | None, typer.Option(metavar="NAME", help="An item already done. Repeat it for each.")]
