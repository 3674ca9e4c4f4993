"""Self-contained HTML pages: pictures inside the file, and users' text shown as text."""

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
    """As "svg" or "png", with the same bytes for the same figure."""
    file = io.BytesIO()
    stamps = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with warnings.catch_warnings(), mpl.rc_context({"svg.hashsalt": "skp"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(file, format=kind, dpi=130, metadata=stamps)
    return file.getvalue()


def embedded(svg: bytes) -> str:
    """A picture as the `src` of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def render(package: str, template: str, filters: Mapping[str, Callable[..., str]], /, **values: Any) -> str:
    """Fill a template of `package`. It may extend "page.html.j2", which has the blocks title, style and body."""
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    templates.filters |= filters
    return templates.get_template(template).render(**values)
