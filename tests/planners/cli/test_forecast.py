"""Named cases and forecasts, through the commands."""

import json
from pathlib import Path

import numpy as np
import pytest

import planners
from planners.history.validation import cross_validate
from skp_env import from_rows
from skp_env.forecast import model

READING = "log.csv --items list.csv --id-column id --capacity 100"
FORECAST = f"{READING} --estimate-column guess --by who --reward estimate"


@pytest.fixture(autouse=True)
def _files(skp):
    rng = np.random.default_rng(0)
    rows = [(k % 3, "pq"[k % 2], 10 * (1 + k % 4)) for k in range(60)]
    lines = [f"$kind{kind},{who},{guess},{round(1.5 * guess * rng.lognormal(0, 0.2))}" for kind, who, guess in rows]
    Path("log.csv").write_text("\n".join(["item,who,guess,size", *lines, "rare,p,10,15"]))
    Path("list.csv").write_text("id,item,who,guess\n01,$kind0,p,10\n02,rare,q,30\n03,$kind0,p,10\n$04$,$kind1,q,20\n")


@pytest.mark.parametrize("flags", [FORECAST, f"{READING} --reward 1"])
def test_cases_keep_their_names_through_the_plan_and_the_day(skp, flags):
    skp(f"plan {flags} --capacity 400 --out day.skp")
    done = []
    while name := json.loads(skp(f"next day.skp --remaining 300 --json {' '.join(done)}").out)["item"]:
        done.append(f"--done '{name}'")
    assert sorted(done) == [f"--done '{name}'" for name in ("$04$", "01", "02", "03")]


def test_the_commands_say_and_draw_what_was_learnt(skp):
    said = skp(f"plan {FORECAST}").out
    assert "A typical case took 1.5" in said and "hold for the forecast" in said and "(cross-validated)" in said
    assert "holds for that forecast" in skp(f"book {FORECAST} --max-overrun 0.1").out
    skp(f"show {FORECAST} --out learnt.svg")
    assert all(text in Path("learnt.svg").read_text() for text in ("what it took", "Effect of who", "$04$"))


def test_a_plan_from_few_own_rows_names_the_flag_that_helps(skp):
    assert "1 of the items has fewer than 5 rows. With --forecast" in skp(f"plan {READING} --reward 1").out
    assert "--forecast" not in skp("plan workout").out


def test_certify_refuses_a_forecast_and_rows_that_two_cases_share(skp):
    assert "are a forecast" in skp(f"plan {FORECAST} --certify", status=2).err
    Path("list.csv").write_text("id,item,reward\n01,$kind0,1\n02,$kind0,2\n")
    assert "another reward" in skp(f"plan {READING} --certify", status=2).err


def test_cross_validation_fits_anew_and_finds_out_a_forecast_that_was_lucky(monkeypatch):
    """All items are alike in truth. A fit that does not shrink takes their luck for real, and promises too much."""
    rng = np.random.default_rng(1)
    log = {"item": np.arange(200) // 5, "size": rng.lognormal(2, 0.6, 200).round()}
    fitted_rows = []

    class Overfitted(model.Regression):
        def _solve(self, slope_penalty):
            self._penalties[:] = 1e-3
            fitted_rows.append(round(self._wide_weights.sum()))
            return super()._solve(slope_penalty)

    def promised_and_validated():
        plan = planners.Auto().plan(from_rows(log, forecast=True, reward=1, capacity=30))
        return plan.lower, cross_validate(plan, plan.lower).value

    draws = rng.lognormal(2, 0.6, (50_000, 12)).round()
    truth = (draws.cumsum(axis=1) <= 30).sum(axis=1).mean()
    _, validated = promised_and_validated()
    assert validated == pytest.approx(truth, rel=0.1)
    monkeypatch.setattr(model, "Regression", Overfitted)
    promised, validated = promised_and_validated()
    assert promised > 1.3 * truth and validated < (promised + truth) / 2
    assert set(fitted_rows) == {200, 160}
