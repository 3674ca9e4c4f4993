"""Fixed orders: each item is started in turn, until one overflows or may not start.

What a set of items leaves of the capacity does not depend on their order. So an order's value is a sum of terms
⟨distribution of the capacity after the items before, gain of the next⟩, and a move changes few of them.
"""

import numpy as np

from planners.evaluation.orders import affordable_factor, after, full, gain, on_grains, value_on_grains
from planners.problem import Model
from skp_env.base.arrays import Array

_SUBSET_ITEMS = 12
_MOVABLE_ITEMS = 100
_SEARCH_GRAINS = 2047
_MOST_MOVES = 80
_EPISODES = 4000


def order_value(model: Model, order: Array) -> float:
    """What an order earns: exactly, or by simulation where the ticks are too many."""
    if affordable_factor(model) == 1:
        return value_on_grains(model, order)
    rng, left, value = np.random.default_rng(0), np.full(_EPISODES, model.capacity), 0.0
    for item in order.tolist():
        span, left = model.span(item), left[left >= model.needs[item]]
        sizes, gains = np.append(model.sizes[span], model.capacity + 1), np.append(0, np.cumsum(model.gains[span]))
        value += gains[np.searchsorted(sizes, left, side="right")].sum() / _EPISODES
        left = left - sizes[np.searchsorted(np.cumsum(model.probabilities[span]), rng.random(len(left)), side="right")]
    return float(value)


def good_order(model: Model) -> Array:
    """The best order of up to 12 items, and of more a local optimum near the order by ratio.

    Both searches coarsen many ticks, and take no account of how max_risk makes what is left depend on the order.
    """
    order = model.by_ratio()
    if model.count <= _SUBSET_ITEMS:
        return _by_subsets(model.coarsened(model.capacity // (2 * _SEARCH_GRAINS) + 1, up=True))
    # The order matters only among the items that are reached when the capacity runs out.
    fit = int(np.searchsorted(np.cumsum(model.mean_sizes[order]), model.capacity))
    first = max(min(fit - _MOVABLE_ITEMS // 2, model.count - _MOVABLE_ITEMS), 0)
    room = model.capacity - int(model.mean_sizes[order[:first]].sum())
    middle = order[first : first + _MOVABLE_ITEMS]
    part = model.select(middle).within(room)
    moved = order.copy()
    moved[first : first + _MOVABLE_ITEMS] = middle[_by_moves(part.coarsened(room // _SEARCH_GRAINS + 1, up=True))]
    return moved


def _by_subsets(model: Model) -> Array:
    gains = [gain(model, item) for item in range(model.count)]
    ranked = model.by_ratio().tolist()
    best: dict[int, tuple[float, list[int], Array]] = {0: (0.0, [], full(model))}
    for _ in ranked:
        moves: dict[int, tuple[float, list[int], Array]] = {}
        for used, (value, order, chances) in best.items():
            for item in (item for item in ranked if not used >> item & 1):
                total = value + float(chances @ gains[item])
                if total > moves.get(used | 1 << item, (-1.0,))[0] * (1 + 1e-12):
                    moves[used | 1 << item] = total, [*order, item], chances
        best = {used: (value, order, after(model, order[-1], before)) for used, (value, order, before) in moves.items()}
    return np.array(best.popitem()[1][1], int)


def _by_moves(model: Model) -> Array:
    """Repeatedly make the best move of one item to an earlier place. All moves are valued at once, by FFT."""
    count, grains = model.count, model.capacity + 1
    length = 1 << (2 * grains - 1).bit_length()
    gains = np.array([gain(model, item) for item in range(count)])
    sizes = np.array([on_grains(model, item, model.probabilities) for item in range(count)])
    gain_spectra, size_spectra = np.fft.rfft(gains, length).conj(), np.fft.rfft(sizes, length).conj()
    order, best, best_value = np.arange(count), np.arange(count), -1.0
    chances, changed = np.tile(full(model), (count, 1)), 0
    for _ in range(_MOST_MOVES):
        for k in range(changed + 1, count):
            step = np.fft.irfft(np.fft.rfft(chances[k - 1], length) * size_spectra[order[k - 1]])
            chances[k] = step[:grains]
        earns = chances @ gains[order].T
        value = float(np.trace(earns))
        if value <= best_value * (1 + 1e-5):
            break
        best, best_value = order.copy(), value
        # delayed[k, j]: what the k-th item earns if the j-th goes before it.
        delayed = np.fft.irfft(np.fft.rfft(chances, length) * gain_spectra[order])[:, :grains] @ sizes[order].T
        losses = np.triu(delayed - np.diag(earns)[:, None], 1)
        change = np.triu(np.cumsum(losses[::-1], axis=0)[::-1] + earns - np.diag(earns), 1)
        changed, moved = divmod(int(change.argmax()), count)
        order = np.insert(np.delete(order, moved), changed, order[moved])
    return best
