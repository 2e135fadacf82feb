"""Undoes what RabbitMQ's MQTT plugin does to a topic with a dot in it.

That broker takes "." for one more level separator. It delivers `machine/mill.1/state` as
`machine/mill/1/state`, and a `+` does not match `mill.1`. On any other broker, nothing here has an effect.
"""

from collections.abc import Iterable, Sequence

from cell_link.node import matches


def slashed(topic: str) -> str:
    return topic.replace(".", "/")


class DottedTopics:
    def __init__(self, subscriptions: Sequence[str], expected: Iterable[str]) -> None:
        """`expected` has whole topics that the subscriptions' wildcards stand for."""
        self._whole = {topic for topic in subscriptions if not {"+", "#"} & {*topic}}
        self._wild = [topic for topic in subscriptions if topic not in self._whole]
        covered = [t for t in expected if "." in t and any(matches(wild, t) for wild in self._wild)]
        self._written = {slashed(topic): topic for topic in (*sorted(self._whole), *covered) if "." in topic}
        self.extra_filters = [
            spelled
            for spelled, topic in self._written.items()
            if topic not in self._whole and not any(matches(slashed(wild), spelled) for wild in self._wild)
        ]
        """For the topics that a wildcard misses there. With slashes, so that no broker delivers twice."""

    def restore(self, topic: str) -> str:
        """The topic as its sender wrote it."""
        if topic in self._whole:
            return topic
        if written := self._written.get(topic):
            return written
        for wild in self._wild:
            if "." in wild and matches(slashed(wild), topic):
                return _with_dots(wild, topic)
        return topic


def _with_dots(wild: str, topic: str) -> str:
    rest, levels = topic.split("/"), []
    for level in wild.removesuffix("/#").split("/"):
        count = level.count(".") + 1
        levels.append(".".join(rest[:count]))
        del rest[:count]
    return "/".join([*levels, *rest])
