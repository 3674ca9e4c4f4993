"""An episode so far, as text or as a picture."""

import warnings
from collections.abc import Sequence

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import printable
from skp_env.problem.instance import Instance
from skp_env.problem.table import State

PlayedStep = tuple[int, float, float]
"""The item, the size and the reward of one step."""

_BAR_WIDTH = 40
"""The characters in the text's bar, which stands for the whole capacity."""

_MOST_NAMES = 8
"""Legal items beyond this many are counted and not named, so that the list stays on one line."""

_LETTERS_ACROSS = 60
"""About this many letters fit across the picture. An item's name is cut to its share of them."""


def draw(mode: str, instance: Instance, state: State, history: Sequence[PlayedStep], mask: Array) -> str | Array:
    """Draw an episode: as text if `mode` is "ansi", and else as RGB pixels of shape [height, width, 3]."""
    if mode == "ansi":
        return _text(instance, state, history, mask)
    return _picture(instance, state, history, mask)


def _headline(instance: Instance, state: State, history: Sequence[PlayedStep]) -> str:
    earned = sum(reward for _, _, reward in history)
    return f"{state.remaining:g} of {instance.capacity:g} left, reward {earned:.6g}"


def _legal_actions(instance: Instance, mask: Array) -> str:
    count = len(instance.items)
    legal = np.flatnonzero(mask[:count])
    if not len(legal):
        return "the episode is over"
    line = "legal: " + ", ".join(printable(instance.items[item].name) for item in legal[:_MOST_NAMES])
    if len(legal) > _MOST_NAMES:
        line += f" and {len(legal) - _MOST_NAMES} more"
    if mask[count:].any():
        line += ", or stop"
    return line


def _text(instance: Instance, state: State, history: Sequence[PlayedStep], mask: Array) -> str:
    free = round(_BAR_WIDTH * state.remaining / instance.capacity)
    bar = "#" * (_BAR_WIDTH - free) + "." * free
    lines = [f"[{bar}] {_headline(instance, state, history)}"]
    for item, size, reward in history:
        lines.append(f"  {printable(instance.items[item].name)}: size {size:g}, paid {reward:.6g}")
    lines.append(_legal_actions(instance, mask))
    return "\n".join(lines) + "\n"


def _picture(instance: Instance, state: State, history: Sequence[PlayedStep], mask: Array) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 1.6), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.04, 0.36, 0.92, 0.4), xlim=(0, instance.capacity), ylim=(0, 1), yticks=[])

    # Grey stays visible for what was already filled in the state at which the episode began.
    filled = instance.capacity - state.remaining
    axes.axvspan(0, filled, color="0.85")
    left = max(filled - sum(size for _, size, _ in history), 0)
    for item, size, _ in history:
        width = min(size, instance.capacity - left)
        overflow = size > width * (1 + 1e-9)
        axes.axvspan(left, left + width, fc=f"C{item % 10}", ec="white", alpha=0.6, hatch="//" if overflow else None)
        if width > instance.capacity / 10:
            name = printable(instance.items[item].name)[: int(_LETTERS_ACROSS * width / instance.capacity)]
            axes.text(left + width / 2, 0.5, name, ha="center", va="center", parse_math=False)
        left += width

    figure.text(0.04, 0.84, _headline(instance, state, history))
    figure.text(0.04, 0.06, _legal_actions(instance, mask), size=9, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
