"""Facts in words, for the log, `unjam history` and `unjam replay`."""

from typing import NamedTuple

from controller.core import facts


class EventText(NamedTuple):
    event: str
    part: str | None = None
    device: str | None = None
    source: str | None = None
    target: str | None = None
    command: int | None = None
    detail: str | None = None

    def fields(self) -> dict[str, object]:
        names = ("part", "device", "from", "to", "command", "detail")
        return {name: value for name, value in zip(names, self[1:], strict=True) if value is not None}


def describe(fact: facts.Fact) -> EventText | None:
    """None for bookkeeping that tells a person nothing."""
    device = getattr(fact, "device", "").partition("/")[2]
    match fact:
        case facts.MoveSent():
            return EventText("move", fact.part, device, fact.source, fact.target, fact.id, _load(fact))
        case facts.Picked():
            return EventText("picked", fact.part, device, fact.source)
        case facts.Delivered():
            return EventText("delivered", fact.part, device, target=fact.target)
        case facts.StepSent():
            return EventText("start", fact.part, device, command=fact.id, detail=f"step {fact.number}")
        case facts.StepDone():
            return EventText("step done", fact.part, device, detail=f"step {fact.number}")
        case facts.TaskListed():
            what = f"set-up for {fact.family}" if fact.family else None
            return EventText("task", fact.part, device, command=fact.id, detail=what)
        case facts.SetupSent():
            return EventText("setup", None, device, command=fact.id, detail=fact.family)
        case facts.SetupEnded():
            return EventText(
                "set up" if fact.family else "family unknown",
                None,
                device,
                detail=fact.family or fact.failure,
            )
        case facts.GotoSent():
            return EventText("goto", None, device, target=fact.target, command=fact.id)
        case facts.Doubted() | facts.Questioned():
            return EventText("in doubt", fact.part, device, detail=fact.cause)
        case facts.Gauged():
            return EventText("passed" if fact.failed_step is None else "failed", fact.part)
        case facts.Restocked():
            return EventText("restocked", target=fact.place)
        case facts.Placed(is_scrapped=True):
            return EventText("scrapped by an operator", fact.part, detail=f"its pallet is on {fact.place}")
        case facts.Placed():
            return EventText("placed by an operator", fact.part, target=fact.place)
        case facts.Removed():
            return EventText(f"{fact.how} by an operator", fact.part)
        case facts.Unscrapped():
            return EventText("no longer scrapped", fact.part)
        case facts.Suspected():
            return EventText(f"paused: the {fact.suspect} may be wrong", detail="; ".join(fact.signs))
        case facts.Held():
            return EventText("held" if fact.held else "no longer held", fact.part)
        case facts.Planned():
            return EventText("plan adopted", detail=f"{len(fact.moves)} moves")
        case facts.Abandoned():
            return EventText("plan given up", detail=f"it {fact.cause}")
        case facts.Answered():
            return EventText("request" if fact.ok else "request refused", detail=f"{fact.id}: {fact.text}")
    return None


def _load(move: facts.MoveSent) -> str | None:
    words = [move.pallet and f"pallet {move.pallet}", f"nest {move.position}" if move.position else None]
    return ", ".join(filter(None, words)) or None
