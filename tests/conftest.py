import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public():
    """The folder of other people's data, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("the public data sets are not here")
    return folder


@pytest.fixture
def skp(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder, checks its exit status, and returns what it printed."""
    from planners.cli import main

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["skp", *shlex.split(line, comments=True)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """One headless Chromium for all the tests of pages. It keeps what they write to the console."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage"
    # With these, a new page does not cost a new process.
    flags += " disable-site-isolation-trials disable-back-forward-cache process-per-site"
    flags += " disable-features=RenderDocument,ProactivelySwapBrowsingInstance,SpareRendererForSitePerProcess"
    flags += ",WebUIOmniboxPopup,WebUIOmniboxAimPopup,Translate,OptimizationHints"
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('browser')}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With the driver's path given, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session
