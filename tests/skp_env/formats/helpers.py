import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

from skp_env import InputError, load

EXPORTS = Path(__file__).with_name("exports")
"""Made-up logs in the layouts that real programs write."""


def sizes_of(instance):
    return {item.name: item.outcomes.sizes.tolist() for item in instance.items}


def rows_of(instance):
    """{name: [(size, reward), ...]} of a log's instance."""
    return {
        item.name: list(zip(item.outcomes.sizes.tolist(), item.outcomes.rewards.tolist(), strict=True))
        for item in instance.items
    }


def noted(instance):
    return " ".join(instance.notes)


def refused(source, *parts, reader=load, **options):
    """Asserts that reading fails with a printable message that holds all of `parts`, and returns that message."""
    with pytest.raises(InputError) as caught:
        reader(source, **options)
    message = str(caught.value)
    assert message.isprintable()
    # A temporary folder is named after its test, and so could supply a part.
    bare = message.replace(str(getattr(source, "parent", "\0")), "")
    assert [part for part in parts if part not in bare] == [], message
    return message


def workbook(**sheets):
    """The bytes of a workbook. A cell may be a pair of a value and its number format, or a built-in one's id."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, 1):
            for c, cell in enumerate(row, 1):
                if isinstance(cell, tuple) and isinstance(cell[1], int):
                    sheet.cell(r, c, cell[0]).number_format = "0"
                    sheet.cell(r, c)._style.numFmtId = cell[1]
                elif isinstance(cell, tuple):
                    sheet.cell(r, c, cell[0]).number_format = cell[1]
                elif cell is not None:
                    sheet.cell(r, c, cell)
    book.save(data := io.BytesIO())
    return data.getvalue()


def repacked(data, change):
    """A zip whose members have gone through `change(name, content)`."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return result.getvalue()
