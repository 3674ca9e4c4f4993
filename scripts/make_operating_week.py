"""The made-up files of docs/guide/operating-list.md, and the picture of their sheet, which needs Chromium."""

import csv
import datetime
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"
FOLDER = DOCS / "guide" / "operating-list"
MONDAY = datetime.date(2026, 5, 4)
PAST_WEEKS = 8
WAITING = 44


class Procedure(NamedTuple):
    name: str
    service: str
    usual_minutes: int
    log_deviation: float


PROCEDURES = [
    Procedure("hip replacement", "Orthopaedics", 120, 0.2),
    Procedure("knee replacement", "Orthopaedics", 105, 0.18),
    Procedure("arthroscopy", "Orthopaedics", 45, 0.3),
    Procedure("carpal tunnel", "Orthopaedics", 25, 0.2),
    Procedure("hernia repair", "General", 60, 0.25),
    Procedure("gallbladder", "General", 80, 0.3),
    Procedure("bowel resection", "General", 170, 0.28),
]


def estimate(procedure: Procedure, rng: np.random.Generator) -> int:
    return 5 * round(procedure.usual_minutes * rng.lognormal(0, 0.15) / 5)


def past_cases(rng: np.random.Generator) -> list[list[Any]]:
    """Four cases for each service on every Monday, Tuesday and Wednesday."""
    rows: list[list[Any]] = [["Date", "Procedure", "Estimate (min)", "In", "Out"]]
    for day in range(-7 * PAST_WEEKS, 0):
        for service in ("Orthopaedics", "General") if day % 7 < 3 else ():
            own = [each for each in PROCEDURES if each.service == service]
            began = datetime.datetime.combine(MONDAY + datetime.timedelta(day), datetime.time(8, 15))
            for procedure in (own[index] for index in rng.integers(len(own), size=4)):
                expected = estimate(procedure, rng)
                ended = began + datetime.timedelta(minutes=round(expected * rng.lognormal(0, procedure.log_deviation)))
                rows.append([began.date(), procedure.name, expected, f"{began:%H:%M}", f"{ended:%H:%M}"])
                began = ended + datetime.timedelta(minutes=15)
    return rows


def waiting_list(rng: np.random.Generator) -> list[list[Any]]:
    rows: list[list[Any]] = [["Case", "Procedure", "Service", "Estimate (min)", "Due"]]
    for number in range(WAITING):
        procedure = PROCEDURES[rng.integers(len(PROCEDURES))]
        due = MONDAY + datetime.timedelta(int(rng.integers(1, 28))) if number % 2 == 0 else ""
        rows.append([f"{101 + number:05}", procedure.name, procedure.service, estimate(procedure, rng), due])
    return rows


def timetable() -> list[list[Any]]:
    """Two theatres from Monday to Friday. The second has Wednesday off, and both close at noon on Friday."""
    rows: list[list[Any]] = [["Room", "Date", "Begin", "Capacity", "Service"]]
    for day in range(5):
        for room, service in [("Theatre 1", "Orthopaedics"), ("Theatre 2", "General")][: 1 if day == 2 else 2]:
            rows.append([room, MONDAY + datetime.timedelta(day), "08:00", "4h" if day == 4 else "8h", service])
    return rows


def main() -> None:
    rng = np.random.default_rng(0)
    for name, rows in {"past": past_cases(rng), "waiting": waiting_list(rng), "rooms": timetable()}.items():
        with open(FOLDER / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    with tempfile.TemporaryDirectory() as scratch:
        page = Path(scratch) / "week.html"
        command = ["book", "past.csv", "--settings", "week.toml", "--out", str(page)]
        subprocess.run([sys.executable, "-m", "planners.cli", *command], cwd=FOLDER, check=True)
        picture = f"--screenshot={DOCS / 'images' / 'operating-list.png'}"
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1280,510"]
        subprocess.run([*browser, f"--user-data-dir={scratch}", picture, page.as_uri()], check=True)


if __name__ == "__main__":
    main()
