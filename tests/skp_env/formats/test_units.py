from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skp_env.formats import duration
from tests.skp_env.formats.helpers import refused


@pytest.mark.parametrize(
    ("text", "unit", "time_format", "expected"),
    [
        (41.5, None, None, 41.5),
        ("41.5", "kg", None, 41.5),
        (" 41,5 ", None, None, 41.5),
        ("1.250", None, None, 1.25),
        ("1,250.5", None, None, 1250.5),
        ("1e3", None, None, 1000),
        ("10m", "seconds", None, 600),
        ("1h30m", "minutes", None, 90),
        ("1 Hour, 30 min.", "hours", None, 1.5),
        ("1.1h", "minutes", None, 66),
        ("1,5 h", "min", None, 90),
        ("250ms", "s", None, 0.25),
        ("1:05:00", "minutes", None, 65),
        ("12:30", "minutes", "mm:ss", 12.5),
        ("12:30", "minutes", "hh:mm", 750),
        ("12:30.5", "seconds", None, 750.5),
    ],
)
def test_a_duration_is_read_in_the_unit(text, unit, time_format, expected):
    assert duration(text, unit, time_format) == expected


@given(st.timedeltas(timedelta(0), timedelta(days=40)))
def test_what_python_prints_for_a_duration_is_read_back(length):
    assert duration(str(length), "seconds") == pytest.approx(length.total_seconds(), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("12:30", "minutes", "--time-format"),
        ("10m", None, "--unit"),
        ("10m", "kg", "'kg'"),
        ("1,000", None, "ambiguous"),
        ("-3", None, "negative"),
        ("1e999", None, "finite"),
        (True, None, "a number"),
        *((text, "minutes", "such as 10m") for text in ("", "nan", "1h30", "30m1h", "1m1m", "1:75:00", "10²", "1_0")),
    ],
)
def test_a_doubtful_duration_is_refused(text, unit, cause):
    refused(text, cause, reader=duration, unit=unit)
