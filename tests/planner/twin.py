"""The paper's decoder in plain Python, asking `cell_model.policies` itself. The compiled one must agree."""

from cell_model.cell.model import IN, OUT, OUTSIDE


def decode(cell, policy, keys):
    """`keys` maps (part id, step id) to a key. Returns (part, target, vehicle, start) for each move."""
    waiting = {}
    for part in cell.parts:
        waiting.setdefault((part.release, part.product), []).append(part)
    for (_, product), queue in waiting.items():
        first = cell.products[product].first[0]
        queue.sort(key=lambda part: keys[part.id, first], reverse=True)
    inside = {}  # Part: its slot, its step, and when that ends.
    emptied = dict.fromkeys([*cell.machine_of, OUT], 0)
    vehicles = {name: (place, 0) for name, place in cell.vehicles.items()}
    clock = counted_at = 0
    moves = []
    while inside or any(waiting.values()):
        if cell.has_transport_times:
            clock = max(clock, min(free for _, free in vehicles.values()))
        fronts = {queue[-1]: (IN, OUTSIDE, queue[-1].release) for queue in waiting.values() if queue}
        clock, part, step, target = _first(cell, policy, keys, inside, fronts, emptied, clock)
        source, before, _ = inside.pop(part, None) or fronts[part]
        arrivals = {name: free + cell.travel(at, source) for name, (at, free) in vehicles.items()}
        vehicle = min(arrivals, key=arrivals.get)
        start = max(clock, arrivals[vehicle], counted_at if source == IN else 0)
        end = start + cell.carry(source, target)
        if cell.has_transport_times:
            vehicles[vehicle] = target, end
        if source == IN:
            waiting[part.release, part.product].pop()
        emptied[source] = start + cell.pick
        if target != OUT:
            inside[part] = target, step, end + cell.steps[step].stay
        if policy.quotas and (source == IN or _counts(policy, before) != _counts(policy, step)):
            counted_at = max(counted_at, start)
        moves.append((part.id, target, vehicle, start))
    return moves


def _counts(policy, step):
    return step != OUTSIDE and policy.counts[step]


def _first(cell, policy, keys, inside, fronts, emptied, clock):
    full = {slot for slot, _, _ in inside.values()}
    state = [step for _, step, _ in inside.values()]
    best, rank = None, (float("inf"), 0)
    for part, (_, at, ready) in (*inside.items(), *fronts.items()):
        (step,) = cell.choices(part.product, at) or (OUTSIDE,)
        target = OUT if step == OUTSIDE else cell.steps[step].machine
        if target not in full:
            turn = max(clock, ready, emptied[target]), keys[part.id, at if step == OUTSIDE else step]
            if turn < rank and policy.refusal(state, at, step) is None:
                best, rank = (turn[0], part, step, target), turn
    return best
