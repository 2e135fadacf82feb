"""A mapping's conditions used backwards: values for its signals that say a given state."""

from collections.abc import Iterator
from itertools import chain, combinations, product

from cell_link.messages import Result
from cell_model.mapping.signals import Condition, Conditions, Signals, holding, same

_MOST_TRIES = 5_000
_NO_CONDITION: Conditions = ({},)


class SignalValues:
    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._choices = {name: _choices(signals.wanted(name)) for name in signals.sources}
        self._found: dict[tuple[str, Result | None, bool], Condition] = {}

    def of(self, state: str, result: Result | None, has_part: bool) -> Condition:
        """A fault that the mapping cannot say shows as an unknown state, or else as work that stands."""
        signals = self._signals
        key = (state, result if signals.results else None, has_part and bool(signals.part))
        if key not in self._found:
            meanings = {"fault": ("fault", "unknown", "working"), "failed": ("failed", "idle")}.get(
                state, (state,)
            )
            tries = (self._search(meaning, *key[1:]) for meaning in meanings)
            self._found[key] = next(chain(filter(None, tries), self._candidates(state, *key[1:])))
        return self._found[key]

    def _search(self, meaning: str, result: Result | None, has_part: bool) -> Condition | None:
        signals = self._signals
        if meaning != "unknown" and not any(own for each, own in signals.states.items() if each == meaning):
            return None
        found = None
        for _, values in zip(range(_MOST_TRIES), self._candidates(meaning, result, has_part), strict=False):
            said, condition = signals.meaning(values)
            says_it = said == meaning or (meaning == "idle" and condition in signals.states["idle"])
            if says_it and (not signals.part or (holding(signals.part, values) is not None) == has_part):
                results = [
                    each for each, conditions in signals.results.items() if holding(conditions, values)
                ]
                if meaning != "done" or (results[0] if len(results) == 1 else None) == result:
                    return values
                found = found or values  # With one bit for both results, it always has one.
        return found

    def _candidates(self, meaning: str, result: Result | None, has_part: bool) -> Iterator[Condition]:
        """First what the conditions state, then with one or two other signals changed."""
        signals, none = self._signals, _NO_CONDITION
        rest = {name: choices[0] for name, choices in self._choices.items()} | {**signals.states["idle"][0]}
        state = next((own for each, own in signals.states.items() if each == meaning and own), none)
        groups = (signals.part if has_part else none, signals.results[result] if result else none, state)
        stated = [
            rest | {k: v for each in conditions for k, v in each.items()} for conditions in product(*groups)
        ]
        yield from stated
        for count in (1, 2):
            for values, names in product(stated, combinations(signals.needed, count)):
                for changed in product(*(self._choices[name] for name in names)):
                    yield values | dict(zip(names, changed, strict=True))


def _choices(wanted: list[object]) -> list[object]:
    """First a value that no condition names, if there is one."""
    if wanted and all(isinstance(value, bool) for value in wanted):
        return [False, True] if True in wanted else [True, False]
    others: list[object] = (
        ["", "(unmapped)"] if any(isinstance(v, str) for v in wanted) else [*range(len(wanted) + 1)]
    )
    if wanted and all(value in (0, 1) for value in wanted) and len(wanted) > 1:  # It may be a bit.
        return wanted
    return [next(other for other in others if not any(same(other, value) for value in wanted)), *wanted]
