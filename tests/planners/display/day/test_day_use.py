"""A day with the page in a real browser, by taps and keys."""

import re

import pytest

import planners
import skp_env
from skp_env import Instance, Item, catalog

HOSTILE = [
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    "<!-- {{ 7*7 }} &amp; $& `x`",
    '=HYPERLINK("x","y")',
    "-2+3",
    "@home; +1",
    'say "hi", twice',
    "__proto__",
    "Große Übung 水泳 🏊 سباحة",
    "W" * 300,
]


def exact(capacity, items, **options):
    return planners.Exact().plan(Instance(capacity, items, **options))


def test_a_day_with_a_reload_and_wrong_taps(phone, workout):
    phone.open(workout)
    first = workout.policy.next_item(60)
    phone.wait(7)
    assert (phone.text("next"), phone.text("left")) == (first, "1:00:00") and not phone.find("done").is_displayed()

    phone.tap("Start")
    phone.wait(18.5)
    assert (phone.text("left"), phone.text("spent")) == ("41:30", "18:30") and not phone.find("start").is_displayed()
    phone.tap("Done")
    second = workout.policy.next_item(41.5, [first])
    phone.wait(30)
    phone.browser.refresh()
    # The advice stands while its item is under way, although with so little left another would be chosen.
    assert workout.policy.next_item(11.5, [first]) != second
    assert (phone.text("next"), phone.text("left"), phone.text("spent")) == (second, "11:30", "30:00")

    phone.tap("Skip")
    assert phone.text("next") == workout.policy.next_item(11.5, [first, second]) and "skipped" in phone.text("last")
    phone.tap("Undo", "Done", "Undo")
    assert (phone.text("next"), phone.text("spent")) == (second, "30:00")
    phone.wait(13)
    phone.tap("Done")
    assert [phone.text(id) for id in ("next", "heading", "detail")] == ["", "Stop", "The time is up."]
    assert (phone.text("left"), phone.text("left-label")) == ("1:30", "over") and not phone.find("done").is_enabled()
    assert [row.split(",")[:2] for row in phone.log()] == [[first, "18.5"], [second, "43"]]

    phone.tap("New day")
    assert (phone.text("next"), phone.text("left"), phone.log()) == (first, "1:00:00", [])
    phone.browser.refresh()
    phone.tap("Undo")
    assert len(phone.log()) == 2


def test_a_tap_that_is_a_moment_late_gets_the_plans_advice(phone):
    phone.open(exact(10, [Item("a", 4, 9), Item("b", 6, 5), Item("c", [1, 20], 1)], unit="min"))
    phone.tap("Start")
    phone.wait(4 + 0.4 / 60)
    phone.tap("Done")
    assert phone.text("next") == "b"
    phone.tap("Undo")
    phone.wait(1 / 60)
    phone.tap("Done")
    assert phone.text("next") == "c"


def test_correcting_the_time_left(phone, workout):
    phone.open(workout)
    phone.tap("Start")
    phone.choose("plank")
    assert (phone.text("heading"), phone.text("next")) == ("Your choice", "plank")
    for left in 3, 12.5, 25, 0:
        phone.type("remaining", str(left))
        assert phone.text("next") == (workout.policy.next_item(left) or "")
    phone.type("remaining", "-4")
    assert phone.text("left") == "0:00"
    phone.type("remaining", "90")
    assert phone.text("next") == workout.policy.next_item(60) and "made for 60 min" in phone.text("warnings")

    # Leaving the input much later does not enter its value again.
    phone.wait(40)
    phone.tap("Skip")
    assert (phone.text("left"), phone.find("remaining").get_property("value")) == ("50:00", "50")
    phone.tap("Undo", "Undo")
    assert (phone.text("next"), phone.text("left")) == ("plank", "20:00")


def test_a_time_to_finish(phone, workout):
    def finish_by(time):
        set_value = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('change'))"
        phone.run(set_value, phone.find("finish"), time)

    phone.open(workout)
    assert phone.find("finish").get_property("value") == "10:00"
    finish_by("09:45")
    phone.wait(20)
    phone.tap("Start")
    assert (phone.text("left"), phone.text("next")) == ("25:00", workout.policy.next_item(25))
    finish_by("09:10")
    assert (phone.text("left"), phone.text("left-label"), phone.text("next")) == ("10:00", "over", "")
    phone.wait(14 * 60 + 20)
    finish_by("00:15")
    assert (phone.text("left"), phone.text("left-label")) == ("35:00", "left")


def test_a_clock_that_jumps(phone, workout):
    phone.open(workout)
    phone.tap("Start")
    phone.wait(10)
    phone.tap("Done")
    phone.wait(-60)
    assert phone.text("left") == "50:00" and "set back" in phone.text("warnings")
    phone.tap("Done")
    phone.wait(5)
    phone.tap("Done")
    # Nobody knows what the second item took, so it is not logged.
    assert [row.split(",")[1] for row in phone.log()] == ["10", "5"] and phone.text("left") == "45:00"
    phone.wait(3 * 24 * 60)
    assert (phone.text("left"), phone.text("left-label"), phone.text("warnings")) == ("71:15:00", "over", "")


@pytest.mark.parametrize(
    "refusal",
    [
        "Object.defineProperty(window, 'localStorage', {get() { throw new DOMException('', 'SecurityError') }})",
        "Storage.prototype.setItem = () => { throw new DOMException('', 'QuotaExceededError') }",
    ],
)
def test_storage_that_is_refused(phone, workout, refusal):
    phone.before_each_page(refusal)
    phone.open(workout)
    assert "not saved" in phone.text("warnings")
    phone.tap("Start")
    phone.wait(15)
    phone.tap("Done")
    phone.browser.refresh()
    assert (phone.text("left"), len(phone.log())) == ("45:00", 1)


@pytest.mark.parametrize("stored", ["{", "7", '{"events": [{"type": "done", "at": 1, "item": 99}], "before": []}'])
def test_damaged_storage_begins_a_new_day(phone, workout, stored):
    phone.open(workout)
    phone.run("localStorage.setItem(localStorage.key(0), arguments[0])", stored)
    phone.browser.refresh()
    assert phone.find("start").is_displayed() and phone.text("next") == workout.policy.next_item(60)


def test_two_plans_keep_their_own_days(phone, workout):
    phone.open(workout)
    phone.tap("Start", "Done")
    phone.open(planners.Exact().plan(skp_env.load("workout", capacity=59)))
    assert phone.find("start").is_displayed() and phone.log() == []
    phone.open(workout)
    assert len(phone.log()) == 1


def test_a_tab_that_wakes_takes_over_what_another_tab_did(phone, workout):
    phone.open(workout)
    phone.tap("Start", "Done")
    later = phone.run("return localStorage.getItem(localStorage.key(0))")
    phone.tap("Undo")
    phone.run("localStorage.setItem(localStorage.key(0), arguments[0])", later)
    phone.wait(1)
    assert len(phone.log()) == 1


def test_without_a_clock_done_asks_what_the_item_took(phone):
    items = [Item("a", [2, 4], 9), Item("b", 3, 5), Item("c", [1, 3], 1)]
    phone.open(exact(10, items, unit="kg", setup=0.5))
    phone.tap("Start")
    phone.wait(5)
    first = phone.text("next")
    phone.tap("Done")
    assert phone.text("took-label") == "What did it take, in kg, without the setup?"
    assert not phone.find("finish").is_displayed()
    phone.browser.refresh()
    phone.tap("OK")
    assert phone.text("next") == ""
    phone.type("took", "2.25\n")
    second = phone.text("next")
    assert phone.text("left") == "7.25 kg" and second not in ("", first)

    # To say what is left answers the question too.
    phone.tap("Done")
    phone.type("remaining", "3.5")
    assert [row.split(",")[:2] for row in phone.log()] == [[first, "2.25"], [second, "3.25"]]
    assert not phone.find("question").is_displayed()


@pytest.mark.parametrize(
    ("stakes", "reason"),
    [
        ({"overrun_cost": 50}, "worth the risk. The safest item, “b”, would overrun with a chance of 25%."),
        ({"max_overrun": 0.05}, "overrunning within 5%. The safest item, “b”, would overrun with a chance of 25%."),
        ({"max_risk": 0.1}, "would overrun with a chance above 10%."),
    ],
)
def test_a_stop_says_why(phone, stakes, reason):
    items = [Item("a", 6, 90), Item("b", {3: 0.75, 5: 0.25}, 4), Item("c", [4, 9], 3)]
    phone.open(exact(10, items, unit="min", **stakes))
    phone.tap("Start")
    phone.choose("a")
    phone.wait(6)
    phone.tap("Done")
    assert phone.text("next") == "" and phone.text("detail").endswith(reason)


def test_what_an_item_takes_and_when_the_day_ends(phone):
    phone.open(exact(200, [Item("a", {10: 0.25, 20: 0.5, 40: 0.25}, 90), Item("b", 30, 1)], unit="min"))
    assert phone.text("detail") == "Usually takes 20 min (10 min to 40 min)."
    assert phone.until(lambda: phone.text("forecast")) == "Likely to end at 9:50 (9:40 to 10:10)."
    phone.tap("Start")
    phone.wait(25)
    # Only the longest size is still possible.
    phone.until(lambda: phone.text("forecast") == "Likely to end at 10:10.")


def test_copies_are_dropped_together_and_logged_under_one_name(phone):
    phone.open(exact(100, [*Item("lap", [4, 6], 9).copies(5), Item("rest", 5, 1)], unit="min", setup=1))
    phone.tap("Start")
    for minutes in 5, 7 + 1 / 3:
        phone.wait(minutes)
        phone.tap("Done")
    phone.tap("Drop all 3 of these")
    assert phone.text("next") == "rest" and phone.log() == ["lap,4,9", "lap,6.33,9"]


def test_an_item_whose_chances_nobody_knows(phone):
    item = Item.from_function("own", lambda rng: (2.0, 1.0), sizes=[2, 3], reward_range=(0, 1))
    phone.open(planners.Bracket().plan(Instance(9, [item], unit="min"), budget=planners.Budget(samples=50)))
    assert phone.text("detail") == "Takes 2 min to 3 min."
    phone.tap("Start", "Skip", "Undo", "Done")
    assert phone.log() == ["own,0,"] and phone.text("detail") == "Every item is done or skipped."


def test_names_stay_text_and_the_saved_log_plans_the_next_day(phone, skp, tmp_path):
    phone.command("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    items = [Item(name, 2, 20 - place) for place, name in enumerate(HOSTILE)]
    phone.open(exact(60, items, unit="min", name=HOSTILE[0]))
    phone.tap("Start")
    for name in HOSTILE:
        assert phone.text("next") == name and phone.run("return document.documentElement.scrollWidth") == 360
        phone.wait(2.5)
        phone.tap("Done")
    assert phone.browser.title == HOSTILE[0]
    assert phone.run("return [document.images.length, document.scripts.length]") == [0, 2]
    assert phone.run("return performance.getEntriesByType('resource')") == []

    size, reward = phone.browser.find_elements("css selector", "#rows input")[:2]
    size.send_keys("\ue009a\ue000", "3.75\t")
    reward.send_keys("\ue009a\ue000", "11\t")
    phone.find("save").click()
    saved = tmp_path / "day-2026-05-04.csv"
    phone.until(lambda: saved.exists() and saved.stat().st_size)
    assert not re.search(r'(?m)^[^,]*,"?\s*[-=+@]', saved.read_text("utf-8"))
    logged = skp_env.load(saved, capacity="1h").items
    assert [item.name for item in logged] == HOSTILE
    assert [(*item.outcomes.sizes, *item.outcomes.rewards) for item in logged[:2]] == [(3.75, 11), (2.5, 19)]
    assert "Start with" in skp(f"plan {saved.name} --capacity 10m --run-column date").out


def test_the_rows_can_be_appended_to_the_old_log(phone, workout, tmp_path):
    phone.open(workout)
    phone.tap("Start")
    phone.choose("plank")
    phone.wait(9.2)
    phone.tap("Done")
    _, rows = phone.text("csv").split("\n", 1)
    (tmp_path / "log.csv").write_text(catalog.path("workout").read_text() + rows)
    for options in {}, {"reward": 1}, {"reward": "size"}:
        table = skp_env.load(tmp_path / "log.csv", capacity=60, **options).table
        assert len(table.names) == 10 and table.values[table.span(table.index("plank"))][-1] == 9.2


def luminance(colour):
    channels = [int(channel) / 255 for channel in re.findall(r"\d+", colour)[:3]]
    red, green, blue = (each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in channels)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


COLOURS = """
const background = (node) => {
  const colour = getComputedStyle(node).backgroundColor;
  return colour === "rgba(0, 0, 0, 0)" ? background(node.parentElement) : colour;
};
const shown = [...document.querySelectorAll("main *")].filter((node) => node.checkVisibility());
return shown.map((node) => [getComputedStyle(node).color, background(node)]);
"""


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_suits_a_thumb_sunlight_and_a_screen_reader(phone, workout, scheme):
    phone.command("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])
    phone.open(workout)
    phone.tap("Start", "Done")
    for id in "done", "skip", "undo":
        assert phone.find(id).rect["y"] + phone.find(id).rect["height"] <= 640
    for control in phone.browser.find_elements("css selector", "button, input, select, a, summary"):
        if control.is_displayed():
            assert min(control.size.values()) >= 48 and control.accessible_name
    assert phone.run("return document.getElementById('next').closest('[aria-live]').id") == "advice"

    colours = phone.run(COLOURS)
    phone.wait(-5)
    colours += phone.run(COLOURS)
    phone.wait(70)
    colours += phone.run(COLOURS)
    assert (luminance(colours[0][1]) < 0.1) == (scheme == "dark")
    for pair in colours:
        darker, lighter = sorted(map(luminance, pair))
        assert (lighter + 0.05) / (darker + 0.05) >= 7
