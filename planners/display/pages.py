"""HTML pages that need no other file. Their pictures are embedded, and users' text is never taken as markup."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from skp_env.base.errors import printable


def encode(figure: Figure, kind: str) -> bytes:
    """Return a figure as an "svg" or a "png" file. The same figure always gives the same bytes."""
    file = io.BytesIO()
    stamps = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with warnings.catch_warnings(), mpl.rc_context({"svg.hashsalt": "skp"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=kind, dpi=130, metadata=stamps)
    return file.getvalue()


def embedded(svg: bytes) -> str:
    """Return a picture as a data URL, for the `src` of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _made_printable(value: Any) -> Any:
    """Spell out the control characters in a template's value, unless it is marked as HTML."""
    return value if hasattr(value, "__html__") else printable(value)


def render(package: str, template: str, filters: Mapping[str, Callable[..., str]], /, **values: Any) -> str:
    """Fill a Jinja template, and return the page.

    Args:
        package: The package in whose folder the template is.
        template: Its file's name. It may extend "page.html.j2", which has the blocks title, style and body.
        filters: Further filters that it may use, by name.
        **values: Its variables.
    """
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_made_printable,
    )
    templates.filters |= filters
    return templates.get_template(template).render(**values)
