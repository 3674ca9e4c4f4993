"""An episode so far, as text or as a picture."""

import warnings
from collections.abc import Sequence

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import printable
from skp_env.problem.instance import Instance
from skp_env.problem.table import State

History = Sequence[tuple[int, float, float]]
"""The item, size and reward of each step."""

_BAR = 40
_MOST_NAMES = 8


def _headline(instance: Instance, state: State, history: History) -> str:
    earned = sum(reward for _, _, reward in history)
    return f"{state.remaining:g} of {instance.capacity:g} left, reward {earned:.6g}"


def _choices(instance: Instance, mask: Array) -> str:
    count = len(instance.items)
    legal = np.flatnonzero(mask[:count])
    if not len(legal):
        return "the episode is over"
    more = f" and {len(legal) - _MOST_NAMES} more" if len(legal) > _MOST_NAMES else ""
    stop = ", or stop" * bool(mask[count:].any())
    return "legal: " + ", ".join(printable(instance.items[i].name) for i in legal[:_MOST_NAMES]) + more + stop


def text(instance: Instance, state: State, history: History, mask: Array) -> str:
    free = round(_BAR * state.remaining / instance.capacity)
    lines = [f"[{'#' * (_BAR - free)}{'.' * free}] {_headline(instance, state, history)}"]
    lines += [f"  {printable(instance.items[i].name)}: size {size:g}, paid {paid:.6g}" for i, size, paid in history]
    return "\n".join([*lines, _choices(instance, mask), ""])


def picture(instance: Instance, state: State, history: History, mask: Array) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 1.6), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.04, 0.36, 0.92, 0.4), xlim=(0, instance.capacity), ylim=(0, 1), yticks=[])
    filled = instance.capacity - state.remaining
    axes.axvspan(0, filled, color="0.85")
    left = max(filled - sum(size for _, size, _ in history), 0)
    for item, size, _ in history:
        width = min(size, instance.capacity - left)
        overflow = size > width * (1 + 1e-9)
        axes.axvspan(left, left + width, fc=f"C{item % 10}", ec="white", alpha=0.6, hatch="//" if overflow else None)
        if width > instance.capacity / 10:
            name = printable(instance.items[item].name)[: int(60 * width / instance.capacity)]
            axes.text(left + width / 2, 0.5, name, ha="center", va="center", parse_math=False)
        left += width
    figure.text(0.04, 0.84, _headline(instance, state, history))
    figure.text(0.04, 0.06, _choices(instance, mask), size=9, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
