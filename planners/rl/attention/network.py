"""A transformer over the items of a state. It scores each item, and estimates the value of the state.

Whether two items fit together is a sharp comparison, which dot products learn slowly. So each pair of items has
features of its own, which shift the attention between the two and are averaged along with the usual values. In the
shapes, B is the number of states and K that of the items.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from planners.rl.attention.states import States

_MASKED = -1e4
_SMALL = 0.05
"""This is added to a divisor that may be 0."""

_SIZE_FEATURES = 7
_ITEM_FEATURES = 9
_PAIR_FEATURES = 8


def item_features(states: States) -> tuple[Tensor, Tensor, Tensor]:
    """Return the features of the items `[B, K, ·]` and of their pairs `[B, K, K, ·]`, and which items pay `[B, K]`."""
    batch, count, _ = states.sizes.shape
    rests = states.rests()
    fits = (rests >= 0) & (states.chances > 0)
    all_gains, all_fit_chances = states.gains(torch.cat([states.remaining[:, None], rests.flatten(1)], 1))
    gains = all_gains[:, 0]
    risks = 1 - all_fit_chances[:, 0]
    paying = gains > 0

    # The pair (i, j) says how item j fares after item i. `gains_after` is [B, i, sizes of i, j].
    others = paying[:, None, None] & ~torch.eye(count, dtype=torch.bool)[:, None]
    gains_after = all_gains[:, 1:].view(batch, count, -1, count) * others
    fit_chances_after = all_fit_chances[:, 1:].view(batch, count, -1, count) * others
    weights = (states.chances * fits)[..., None]
    after = [
        (weights * gains_after).sum(2),
        (weights * fit_chances_after).sum(2),
        (weights * (gains_after > 0)).sum(2),
        gains_after[:, :, 0],
    ]
    pairs = torch.stack([*after, *(feature.transpose(1, 2) for feature in after)], -1)

    remaining = states.remaining[:, None].expand(batch, count)
    shares = (states.sizes / (remaining[..., None] + 1e-3)).clamp(max=1)
    taken = (states.chances * shares).sum(-1)
    of_sizes = [shares, states.chances, states.rewards, fits, rests.clamp(min=0), states.sizes == 0]
    of_sizes.append(gains_after.sum(-1).log1p())
    of_item = [gains, risks, taken, (gains / (taken + _SMALL)).log1p(), (gains / (risks + _SMALL)).log1p(), remaining]
    stakes = states.stakes[:, None].expand(batch, count, -1)
    items = torch.cat([*of_sizes, torch.stack(of_item, -1), stakes], -1)
    return 2 * items - 1, 2 * pairs, paying


class AttentionLayer(nn.Module):
    """One round in which every item reads from those that pay, and then passes through a small perceptron."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.attention_norm = nn.LayerNorm(width)
        self.queries_keys_values = nn.Linear(width, 3 * width)
        self.pair_bias = nn.Linear(_PAIR_FEATURES, heads, bias=False)
        self.mix = nn.Linear(width + heads * _PAIR_FEATURES, width)
        self.perceptron = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(inplace=True), nn.Linear(2 * width, width)
        )

    def forward(self, items: Tensor, pairs: Tensor, mask: Tensor) -> Tensor:
        """Return the new `items`, `[B, K, width]`. `mask` is `[B, 1, 1, K]`, and very low for an item to ignore."""
        batch, count, width = items.shape
        projected = self.queries_keys_values(self.attention_norm(items))
        queries, keys, values = projected.view(batch, count, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        scores = queries @ keys.transpose(2, 3) * (width / self.heads) ** -0.5
        # Sigmoids do not sum to 1 as a softmax does, so an item can count how many others of some kind are left.
        attention = torch.sigmoid(scores + self.pair_bias(pairs).permute(0, 3, 1, 2) + mask)
        read = (attention @ values).transpose(1, 2).flatten(2)
        read_pairs = (attention.transpose(1, 2) @ pairs).flatten(2)
        items = items + self.mix(torch.cat([read, read_pairs], -1) / 2)
        return items + self.perceptron(items)


class ItemTransformer(nn.Module):
    """The network. The order of the items makes no difference to it, and it takes any number of them.

    Args:
        max_sizes: How many sizes of each item the observation has room for.
        width: The length of each item's vector.
        layers: The rounds of attention.
        heads: The heads of each round, which must divide `width`.
    """

    def __init__(self, max_sizes: int, width: int = 48, layers: int = 3, heads: int = 2) -> None:
        super().__init__()
        self.max_sizes = max_sizes
        self.embedding = nn.Sequential(
            nn.Linear(max_sizes * _SIZE_FEATURES + _ITEM_FEATURES, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.layers = nn.ModuleList(AttentionLayer(width, heads) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2))

    def forward(self, states: States) -> tuple[Tensor, Tensor]:
        """Return the items' logits `[B, K]`, which are very low where an item does not pay, and the values `[B]`."""
        features, pairs, paying = item_features(states)
        mask = _MASKED * ~paying
        items = self.embedding(features)
        for layer in self.layers:
            items = layer(items, pairs, mask[:, None, None])
        logits, parts = self.head(items).unbind(-1)
        # Each item adds a multiple of its own gain to the value, which is therefore 0 once nothing pays.
        values = (functional.softplus(parts) * states.gains_now()).sum(-1)
        return 3 * logits + mask, values
