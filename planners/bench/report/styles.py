"""The colour and marker of an agent. They depend on its name alone, so they are the same in every report."""

import colorsys
import hashlib
from typing import Any

from matplotlib.colors import to_hex

_OURS = {
    "bracket": ("#0072b2", "s"),
    "plug-in": ("#009e73", "D"),
    "opstok": ("#d55e00", "o"),
    "uct": ("#cc79a7", "^"),
    "itemwise-ppo": ("#d7191c", "*"),
    "maskable-ppo": ("#e69f00", "v"),
    "ppo": ("#56b4e9", "P"),
    "dqn": ("#7b3294", "<"),
    "a2c": ("#8c6d31", ">"),
    "greedy": ("#222222", "X"),
    "adaptive-greedy": ("#1b4f4f", "p"),
    "fixed-order": ("#6a5acd", "d"),
    "sample-greedy": ("#9aa500", "h"),
    "random": ("#999999", "x"),
}
_MARKERS = "osD^vP<>Xph*d"


def style(agent: str) -> dict[str, Any]:
    """Return the keywords of matplotlib's `plot` for an agent."""
    colour, marker = _OURS.get(agent) or _from_hash(agent)
    size = 7 if marker == "*" else 4.5
    return {"color": colour, "marker": marker, "markersize": size, "linewidth": 1.3}


def _from_hash(agent: str) -> tuple[str, str]:
    """Pick a colour and a marker for a user's agent. The colour is dark enough to read on white."""
    hue, lightness, shape, *_ = hashlib.sha256(agent.encode(errors="replace")).digest()
    colour = colorsys.hls_to_rgb(hue / 256, 0.25 + 0.3 * lightness / 256, 0.75)
    return to_hex(colour), _MARKERS[shape % len(_MARKERS)]
