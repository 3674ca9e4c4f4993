"""Other ways to find v*, for speed.py. Each starts from an Instance, and so builds its model in the time measured."""

import tempfile
from pathlib import Path

import numpy as np

from planners.problem import Model
from skp_env import Instance

Outcome = tuple[int, float, float]


def _items(instance: Instance) -> tuple[int, list[list[Outcome]]]:
    """The capacity, and each item's (size, probability, gain) for the sizes that fit, on the coarsest exact grid."""
    model = Model.at_state(instance.table, *instance.table.locate(None))
    columns = model.sizes, model.probabilities, model.gains
    rows = (zip(*(column[model.span(k)].tolist() for column in columns), strict=True) for k in range(model.count))
    return model.capacity, [[row for row in item if row[0] <= model.capacity] for item in rows]


def numpy_table(instance: Instance) -> float:
    """All sets of one size and all capacities at once, for each item and each of its sizes."""
    capacity, items = _items(instance)
    sets = np.arange(1 << len(items))
    values, taken = np.zeros((len(sets), capacity + 1)), np.bitwise_count(sets)
    for level in range(len(items) - 1, -1, -1):
        layer = sets[taken == level]
        for k, item in enumerate(items):
            rows = layer[layer >> k & 1 == 0]
            after, gained = values[rows | 1 << k], np.zeros((len(rows), capacity + 1))
            for size, probability, gain in item:
                gained[:, size:] += gain + probability * after[:, : capacity + 1 - size]
            values[rows] = np.maximum(values[rows], gained)
    return float(values[0, -1])


def storm(instance: Instance) -> float:
    """A PRISM program, of which Storm builds the reachable states. An overflow goes to one final state."""
    import stormpy

    capacity, items = _items(instance)
    final = " & ".join(["(b'=-1)", *(f"(u{k}'=true)" for k in range(len(items)))])
    lines = ["mdp", "module knapsack", f"b : [-1..{capacity}] init {capacity};"]
    lines += [f"u{k} : bool init false;" for k in range(len(items))]
    rewards = []
    for k, item in enumerate(items):
        for fitting in range(1, len(item) + 1):
            ceiling = item[fitting][0] if fitting < len(item) else capacity + 1
            guard = f"!u{k} & b>={item[fitting - 1][0]} & b<{ceiling}"
            moves = [f"{p:.15f} : (b'=b-{size}) & (u{k}'=true)" for size, p, _ in item[:fitting]]
            if (rest := 1 - sum(p for _, p, _ in item[:fitting])) > 1e-12:
                moves.append(f"{rest:.15f} : {final}")
            lines.append(f"[play{k}] {guard} -> {' + '.join(moves)};")
            rewards.append(f"[play{k}] {guard} : {sum(gain for _, _, gain in item[:fitting]):.12f};")
    stuck = " & ".join(f"(u{k} | b<{item[0][0]})" for k, item in enumerate(items))
    lines += ["endmodule", f'label "done" = {stuck};', "rewards", *rewards, "endrewards"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "knapsack.nm"
        path.write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('Rmax=? [F "done"]', program)
    model = stormpy.build_model(program, properties)
    return float(stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0]))


def mdp_solver(instance: Instance) -> float:
    """The reachable states as nested lists. State 0 is the end, and the discount is as near 1 as it allows."""
    import mdpsolver

    capacity, items = _items(instance)
    states, index = [(0, -1), (0, capacity)], {(0, capacity): 1}
    rewards, chances, targets = [], [], []
    for used, left in states:
        moves = []
        for k, item in enumerate(items):
            if not used >> k & 1 and item[0][0] <= left:
                gained, probabilities, columns = 0.0, [], []
                for size, probability, gain in item:
                    if size <= left:
                        after = used | 1 << k, left - size
                        if after not in index:
                            index[after] = len(states)
                            states.append(after)
                        gained += gain
                        probabilities.append(probability)
                        columns.append(index[after])
                if (rest := 1 - sum(probabilities)) > 1e-12:
                    probabilities, columns = [*probabilities, rest], [*columns, 0]
                moves.append((gained, probabilities, columns))
        moves = moves or [(0.0, [1.0], [0])]
        rewards.append([move[0] for move in moves])
        chances.append([move[1] for move in moves])
        targets.append([move[2] for move in moves])
    model = mdpsolver.model()
    model.mdp(discount=1 - 1e-9, rewards=rewards, tranMatProbs=chances, tranMatColumns=targets)
    model.solve(algorithm="vi", tolerance=1e-3)
    return float(model.getValue(1))
