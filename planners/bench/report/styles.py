"""How an agent looks in a picture. That depends on its name alone, so it is the same in every report."""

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
    "sample-greedy": ("#9aa500", "h"),
    "random": ("#999999", "x"),
}
_MARKERS = "osD^vP<>Xph*d"


def style(agent: str) -> dict[str, Any]:
    """The arguments of `plot`."""
    hue, light, shape, *_ = hashlib.sha256(agent.encode(errors="replace")).digest()
    drawn = to_hex(colorsys.hls_to_rgb(hue / 256, 0.25 + 0.3 * light / 256, 0.75)), _MARKERS[shape % len(_MARKERS)]
    colour, marker = _OURS.get(agent, drawn)
    return {"color": colour, "marker": marker, "markersize": 7 if marker == "*" else 4.5, "linewidth": 1.3}
