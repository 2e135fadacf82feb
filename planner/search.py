"""Makes a plan."""

import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from itertools import cycle, islice
from typing import Literal, NamedTuple, get_args

from cell_model.cell.model import Cell
from cell_model.cell.spec import Objective, PolicyName
from cell_model.errors import InputError, unknown
from cell_model.plans.plan import Plan
from cell_model.plans.situation import Situation
from cell_model.policies import Policy, make_policy
from planner.assemble import assemble
from planner.bounds import Bound, lower_bound
from planner.chains import Budget, Chain, Hooks, Progress, rounds
from planner.compiled import compiling
from planner.problem import Problem, Records, build_problem
from planner.quotas import Rules, rules_of
from planner.relabel import by_urgency
from planner.sequences import one_at_a_time, warm_start
from planner.timing import Schedule, schedule

__all__ = ["Hooks", "Method", "Progress", "buffered_makespan", "default_time_limit_s", "make_plan"]

Method = Literal["paper", "insertion"]
MOST_WORKERS = 256
_DISPATCH_SHARE = 0.1
_MOST_DISPATCHES = 40
_NEARLY = 1.05
_OWN_ORDER_ITERATIONS = 2000


class _Effort(NamedTuple):
    budget: Budget
    seed: int
    workers: int
    hooks: Hooks
    cluster: Executor | None


def make_plan(
    cell: Cell,
    *,
    situation: Situation | None = None,
    starts_at: float | None = None,
    policy: PolicyName | None = None,
    loem: bool | None = None,
    method: Method | None = None,
    objective: Objective | None = None,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    hooks: Hooks | None = None,
    cluster: Executor | None = None,
) -> Plan:
    """The best plan found. Raises InputError for a policy, method or situation that does not fit.

    `policy`, `loem` and `objective` default to the cell's. From a `situation`, times count from now, and
    the plan is no worse than the warm start. The search ends at the time limit, after `iterations` per
    worker, or at the lower bound. `workers` defaults to every core; with `iterations` it defaults to 1,
    so that a seed gives the same plan on every machine. `cluster` runs the workers elsewhere.
    Without a situation, calendars go by `starts_at`, in seconds since the epoch, which defaults to now.
    """
    _check_choice("policy", policy, get_args(PolicyName))
    _check_choice("method", method, get_args(Method))
    _check_choice("objective", objective, get_args(Objective))
    gate = make_policy(cell, policy, loem)
    method = method or ("insertion" if gate.name == "exact" else "paper")
    if method == "insertion" and gate.name != "exact":
        raise InputError(
            f"method insertion does not keep to the quotas of {gate.name}. "
            'Use it with policy "exact", or use method "paper".'
        )
    if method == "paper":
        _check_like_the_paper(cell, "method paper")
    start = situation or Situation.at_start(cell, round(time.time() if starts_at is None else starts_at))
    objective = objective or cell.spec.objective
    effort = _effort(cell, start, time_limit_s, iterations, seed, workers, hooks, cluster)
    blank = Plan(
        policy=gate.name,
        loem=None if gate.name == "exact" else gate.loem,
        makespan=0.0,
        starts_at=datetime.fromtimestamp(start.starts_at, cell.zone).isoformat() if cell.calendars else None,
        lower_bound=0.0,
        gap=0.0,
        objective=objective,
        finishes={},
        method=method,
        seed=seed,
        cell=cell.name,
        fingerprint=cell.fingerprint,
        orders=None if situation else list(cell.orders),
        moves=[],
    )
    if not start.parts:
        return blank
    problem = build_problem(cell, start, objective)
    warm, bound = warm_start(cell, start, problem), lower_bound(problem)
    if method == "insertion":
        found = _by_insertion(cell, problem, warm, bound, effort)
    else:
        found = _by_keys(problem, warm, bound, gate, effort)
    return assemble(cell, start, problem, by_urgency(problem, found), bound, blank)


def buffered_makespan(
    cell: Cell,
    *,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    hooks: Hooks | None = None,
) -> float:
    """The paper's baseline: the makespan that its search finds if no finished part ever blocks a machine."""
    _check_like_the_paper(cell, "the baseline with unlimited buffers")
    start = Situation.at_start(cell)
    effort = _effort(cell, start, time_limit_s, iterations, seed, workers, hooks, None)
    if not start.parts:
        return 0.0
    problem = build_problem(cell, start, "makespan")
    rules = rules_of(problem, make_policy(cell, "exact"), buffers=True)
    # With transport times, buffers free a machine sooner than the bound assumes.
    bound = Bound(0, 0.0) if problem.shop.fleet else lower_bound(problem)
    serial = schedule(problem, one_at_a_time(problem, warm_start(cell, start, problem)))
    assert serial is not None
    return _anneal_keys(problem, serial, bound, rules, effort, is_warm=False).makespan / problem.scale


def default_time_limit_s(steps: int) -> float:
    """For a batch with so many steps to do."""
    return min(max(steps / 50, 2.0), 20.0)


def _check_choice(kind: str, value: str | None, known: tuple[str, ...]) -> None:
    if value is not None and value not in known:
        raise InputError(f"{kind}: {unknown(kind, str(value), known)}")


def _check_like_the_paper(cell: Cell, what: str) -> None:
    if cell.beyond_the_paper:
        raise InputError(
            f"{what} is for the paper's kind of cell, and this one has {cell.beyond_the_paper}. "
            'Use method "insertion" with policy "exact".'
        )


def _effort(
    cell: Cell,
    start: Situation,
    time_limit_s: float | None,
    iterations: int | None,
    seed: int,
    workers: int | None,
    hooks: Hooks | None,
    cluster: Executor | None,
) -> _Effort:
    if time_limit_s is not None and not 0 <= time_limit_s < math.inf:
        raise InputError(f"time limit: found {time_limit_s}. Give a number of seconds, 0 or more.")
    if iterations is not None and iterations < 0:
        raise InputError(f"iterations: found {iterations}. Give 0 or more.")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers: found {workers}. Give 1 to {MOST_WORKERS}.")
    if time_limit_s is None and iterations is None:
        time_limit_s = default_time_limit_s(
            sum(len(cell.products[part.product].steps) for part in start.parts)
        )
    budget = Budget(
        math.inf if time_limit_s is None else time_limit_s, math.inf if iterations is None else iterations
    )
    return _Effort(
        budget, seed, workers or (usable_cores() if iterations is None else 1), hooks or Hooks(), cluster
    )


def usable_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_WORKERS)


def _by_insertion(cell: Cell, problem: Problem, warm: Records, bound: Bound, effort: _Effort) -> Schedule:
    from planner.insertion.chain import InsertionChain, first_schedule
    from planner.insertion.detours import detours_of
    from planner.insertion.own_order import in_own_order

    with compiling(effort.hooks.on_compile, ("insertion", problem.shop.has_fleet)):
        start = first_schedule(problem, warm, effort.seed)
    if cell.calendars:
        start = _timed(problem, start.moves)
        if 2 * start.makespan > problem.tables_until:  # It was made as if the cell never closed after that.
            problem = problem.with_tables(4 * start.makespan)
            start = min(start, _timed(problem, first_schedule(problem, warm, effort.seed).moves), key=_score)
    starts = [start]
    if cell.places.gripper_of or cell.spec.pallets or cell.setups:
        began = time.monotonic()
        starts = sorted([start, *_dispatched(cell, problem, effort)], key=_score)
        starts = [own for own in starts if own.makespan <= _NEARLY * starts[0].makespan]
        seconds = max(effort.budget.seconds - (time.monotonic() - began), 0)
        effort = effort._replace(budget=effort.budget._replace(seconds=seconds))
    detours, chains = detours_of(cell), list[Chain]()
    # A search seldom changes how a start shares out long steps, so workers take different ones.
    for n, own in zip(range(effort.workers), cycle(starts)):
        is_warm = len(warm) > 0 or own is not start
        chains.append(InsertionChain(problem, own, bound, detours, (effort.seed, n), is_warm=is_warm))
    found = _run(problem, chains, effort)
    if any(product.sampling for product in cell.products.values()):
        iterations = min(_OWN_ORDER_ITERATIONS, effort.budget.iterations, 200 * effort.budget.seconds)
        found = in_own_order(problem, found, effort.seed, int(iterations))
    # The kernels know only so many periods, so the last word on times is the calendars' own.
    return min(_timed(problem, found.moves), starts[0], key=_score) if cell.calendars else found


def _score(found: Schedule) -> tuple[float, float, float]:
    return found.score


def _timed(problem: Problem, moves: Records) -> Schedule:
    found = schedule(problem, moves)
    assert found is not None  # Only quotas can refuse a sequence.
    return found


def _dispatched(cell: Cell, problem: Problem, effort: _Effort) -> Iterator[Schedule]:
    """At least one try, and more for a share of the budget. A move costs about as much as an iteration."""
    from planner.insertion.dispatch import dispatched

    began, moves_made, should_stop = time.monotonic(), 0, effort.hooks.should_stop
    for moves in islice(dispatched(cell, problem, effort.seed), _MOST_DISPATCHES):
        yield _timed(problem, moves)
        moves_made += len(moves)
        spent = (time.monotonic() - began, moves_made + len(moves))
        is_spent = any(
            used >= _DISPATCH_SHARE * most for used, most in zip(spent, effort.budget, strict=True)
        )
        if is_spent or (should_stop and should_stop()):
            return


def _by_keys(problem: Problem, warm: Records, bound: Bound, gate: Policy, effort: _Effort) -> Schedule:
    rules = rules_of(problem, gate)
    start = schedule(problem, one_at_a_time(problem, warm), rules)
    if start is None:  # The warm start releases parts against a quota. Keep it for those in the cell.
        warm = warm[problem.demand.parts["place"][warm["part"]] < problem.shop.slots]
        start = schedule(problem, one_at_a_time(problem, warm), rules)
    assert start is not None
    found = _anneal_keys(problem, start, bound, rules, effort, is_warm=2 * len(warm) > len(start.moves))
    # The decoder never starts a move before one that it chose earlier, even where it could.
    return min(schedule(problem, found.moves, rules) or found, found, key=_score)


def _anneal_keys(
    problem: Problem, start: Schedule, bound: Bound, rules: Rules, effort: _Effort, *, is_warm: bool
) -> Schedule:
    from planner.paper.chain import PaperChain

    with compiling(effort.hooks.on_compile, ("paper", problem.shop.has_fleet)):
        chains: list[Chain] = [
            PaperChain(problem, start, bound, rules, (effort.seed, n), is_warm=is_warm)
            for n in range(effort.workers)
        ]
    return _run(problem, chains, effort)


def _run(problem: Problem, chains: list[Chain], effort: _Effort) -> Schedule:
    hooks, executor, scale = effort.hooks, effort.cluster, problem.scale
    with ExitStack() as stack:
        if executor is None and len(chains) > 1:
            executor = stack.enter_context(ThreadPoolExecutor(len(chains), "planner"))
        for fraction, leader, iterations in rounds(
            chains, effort.budget, executor, remote=bool(effort.cluster)
        ):
            best = leader.best
            if hooks.on_progress:
                bound = leader.bound.makespan / scale
                hooks.on_progress(
                    Progress(fraction, best.makespan / scale, bound, best.tardiness / scale, iterations)
                )
            if hooks.should_stop and hooks.should_stop():
                break
    return best
