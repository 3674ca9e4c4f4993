import shlex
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
