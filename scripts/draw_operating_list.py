"""The picture in docs/guide/operating-list.md, from the two tables on that page."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import planners
import skp_env

DOCS = Path(__file__).parents[1] / "docs"
MOST_PERCENT = 50


def theatre() -> skp_env.Instance:
    page = (DOCS / "guide" / "operating-list.md").read_text(encoding="utf-8")
    log, waiting = (list(csv.reader(text.splitlines())) for text in re.findall(r"```csv.*?\n(.*?)```", page, re.S))
    columns = {"item_column": "procedure", "start_column": "in", "end_column": "out"}
    return skp_env.from_rows(log, **columns, items=waiting, capacity="8h", setup="15m")


def main() -> None:
    instance, percents = theatre(), np.arange(MOST_PERCENT + 1)
    bookings = [planners.book(replace(instance, max_overrun=each / 100), ["shoulder"]) for each in percents]
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    gain, price = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    values = [booking.value for booking in bookings]
    gain.step(percents, values, where="post", color="#0072b2", linewidth=2)
    for k in np.flatnonzero(np.diff(values, prepend=0) > 1e-9):
        gain.plot(percents[k], values[k], "o", color="#0072b2")
        label = f"{values[k]:.0f} from {percents[k]}%"
        gain.annotate(label, (percents[k], values[k]), xytext=(7, -13), textcoords="offset points")
        print(label, bookings[k].items, f"{bookings[k].overtime:.1f} minutes")
    gain.set(title="What each further point of risk buys, on the made-up waiting list", ylabel="points booked")
    gain.margins(y=0.12)
    price.step(percents, [booking.overtime for booking in bookings], where="post", color="#d55e00", linewidth=2)
    price.set(xlabel="chance of overrunning allowed (%)", ylabel="mean overtime\n(minutes)")
    for axes in gain, price:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
    figure.savefig(DOCS / "images" / "operating-list.png", dpi=110)


if __name__ == "__main__":
    main()
