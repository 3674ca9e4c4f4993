import time
from datetime import UTC, datetime

import pytest

import planners
import skp_env

NINE_O_CLOCK = datetime(2026, 5, 4, 9, tzinfo=UTC).timestamp() * 1000

# The name of a window outlasts a reload, so it can hold the time.
STOPPED_CLOCK = "Date.now = () => Number(window.name);"

# A press at this point costs far less than WebDriver's own click.
CENTRE_OF_BUTTON = """
const button = [...document.querySelectorAll("button")].find((each) => each.textContent === arguments[0]);
button.scrollIntoView({ block: "nearest" });
const box = button.getBoundingClientRect();
const centre = [box.x + box.width / 2, box.y + box.height / 2];
if (button.disabled || document.elementFromPoint(...centre) !== button) {
  throw new Error(`${arguments[0]} cannot be tapped`);
}
return centre;
"""


class Phone:
    """A browser with a narrow screen, and a wall clock that moves only when a test moves it."""

    def __init__(self, browser, folder):
        self.browser = browser
        self.folder = folder
        self.run = browser.execute_script
        self.scripts = []

    def command(self, name, **arguments):
        return self.browser.execute_cdp_cmd(name, arguments)

    def before_each_page(self, source):
        self.scripts.append(self.command("Page.addScriptToEvaluateOnNewDocument", source=source)["identifier"])

    def open(self, plan, name="day.html"):
        planners.day_page(plan, self.folder / name)
        self.browser.get((self.folder / name).as_uri())

    def find(self, id):
        return self.browser.find_element("id", id)

    def text(self, id):
        text = self.run("return document.getElementById(arguments[0]).textContent", id)
        return text.replace("\xa0", " ").replace("\u202f", " ")

    def tap(self, *names):
        for name in names:
            x, y = self.run(CENTRE_OF_BUTTON, name)
            for kind in "mousePressed", "mouseReleased":
                self.command("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def type(self, id, keys):
        self.find(id).clear()
        self.find(id).send_keys(keys)

    def choose(self, name):
        from selenium.webdriver.support.select import Select

        Select(self.find("other")).select_by_visible_text(name)

    def wait(self, minutes):
        """Move the clock, as if the screen had been locked for so long."""
        wake = "document.dispatchEvent(new Event('visibilitychange'))"
        self.run(f"window.name = Number(window.name) + arguments[0]; {wake}", minutes * 60_000)

    def until(self, condition):
        for _ in range(400):
            if found := condition():
                return found
            time.sleep(0.05)
        pytest.fail("the page never got there")

    def log(self):
        """Return the rows of the log without their dates."""
        return [line.partition(",")[2] for line in self.text("csv").splitlines()[1:]]


@pytest.fixture
def phone(browser, tmp_path):
    phone = Phone(browser, tmp_path)
    phone.command("Emulation.setDeviceMetricsOverride", width=360, height=640, deviceScaleFactor=1, mobile=True)
    phone.command("Emulation.setTimezoneOverride", timezoneId="UTC")
    phone.command("Emulation.setLocaleOverride", locale="en-GB")
    # All local files share one storage, which only such a file can clear.
    (tmp_path / "blank.html").touch()
    browser.get((tmp_path / "blank.html").as_uri())
    phone.run("localStorage.clear(); window.name = arguments[0]", NINE_O_CLOCK)
    phone.before_each_page(STOPPED_CLOCK)
    yield phone
    for script in phone.scripts:
        phone.command("Page.removeScriptToEvaluateOnNewDocument", identifier=script)
    phone.command("Emulation.clearDeviceMetricsOverride")
    phone.command("Emulation.setEmulatedMedia", features=[])
    phone.command("Emulation.setLocaleOverride")
    # This holds any error of the script, and anything that the page's own security policy had to block.
    assert browser.get_log("browser") == []


@pytest.fixture(scope="session")
def workout():
    return planners.Exact().plan(skp_env.load("workout"))
