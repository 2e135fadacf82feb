"""A broker and a clock on an event heap. Nodes run as they do over MQTT, with no waiting."""

import heapq
from collections import deque
from collections.abc import Callable
from itertools import count

from cell_link.node import NEVER, Message, Node, matches

_SPIN = 1_000_000


class VirtualBroker:
    def __init__(self) -> None:
        self.now = 0.0
        self.tap: Callable[[Message], None] | None = None
        """Sees everything that is published."""
        self.on_rest: Callable[[], None] = lambda: None
        """Called whenever everything due at one moment has been done. It may call `skip_to`."""
        self._skips_to = 0.0
        self._queue: list[tuple[float, int, Node | Callable[[], None]]] = []
        self._serial = count()
        self._wake: dict[Node, float] = {}
        self._linked: dict[Node, None] = {}
        self._due: dict[Node, None] = {}
        self._undelivered: deque[Message] = deque()
        self._retained: dict[str, Message] = {}
        self._routes: dict[str, list[Node]] = {}
        self._outages = self._hangs = 0

    def add(self, node: Node) -> None:
        node.poke = lambda: self._due.setdefault(node)
        self._wake[node] = NEVER
        self._due[node] = None
        self._connect(node)

    def kill(self, node: Node) -> None:
        """It vanishes with no word, and the broker sends its last will."""
        del self._wake[node]
        self._disconnect(node, notify=False)

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (time, next(self._serial), action))

    @property
    def next_action(self) -> float:
        """The time of the next that `at` was given."""
        return min((time for time, _, what in self._queue if not isinstance(what, Node)), default=NEVER)

    def skip_to(self, time: float, listener: Node) -> None:
        """Whatever is due before then waits until then. The `listener` hears the others before its step."""

        def put_last() -> None:
            self._due.pop(listener, None)
            self._due[listener] = None

        self._skips_to = time
        self.at(time, put_last)

    def publish(self, message: Message) -> None:
        if not self._outages and not self._hangs:
            self._undelivered.append(message)

    def stop_broker(self) -> None:
        """It dies, and will come back empty."""
        self._outages += 1
        self._retained.clear()
        self._undelivered.clear()
        for node in list(self._linked):
            self._disconnect(node, notify=True)

    def start_broker(self) -> None:
        self._outages -= 1
        self._due |= dict.fromkeys(self._wake)

    def hang_broker(self, change: int) -> None:
        """While it hangs, connections stand and nothing gets through."""
        self._hangs += change

    def run(self, is_over: Callable[[], bool], until: float = NEVER) -> None:
        """`is_over` is asked whenever everything due at one moment has been done."""
        queue = self._queue
        while True:
            self._settle()
            if is_over() or not queue:
                return
            self.on_rest()
            if (time := max(queue[0][0], self._skips_to)) > until:
                self.now = until
                return
            self.now = max(self.now, time)
            while queue and queue[0][0] <= self.now:
                time, _, what = heapq.heappop(queue)
                if not isinstance(what, Node):
                    what()
                elif self._wake.get(what) == time:
                    self._wake[what], self._due[what] = NEVER, None

    def _settle(self) -> None:
        for _ in range(_SPIN):
            if self._undelivered:
                self._deliver(self._undelivered.popleft())
            elif self._due:
                node = next(iter(self._due))
                del self._due[node]
                if node in self._wake:
                    self._step(node)
            else:
                return
        raise AssertionError(f"the nodes never come to rest at {self.now}")

    def _step(self, node: Node) -> None:
        self._connect(node)
        messages = node.step(self.now)
        if node in self._linked:
            for message in messages:
                self.publish(message)
            if not node.online:
                self._disconnect(node, notify=True)
        elif node.online and not self._outages and node in self._wake:
            self._due[node] = None
        if node.wake_at <= self.now:
            self._due[node] = None
        elif node.wake_at < self._wake.get(node, 0):
            self._wake[node] = node.wake_at
            heapq.heappush(self._queue, (node.wake_at, next(self._serial), node))

    def _deliver(self, message: Message) -> None:
        if self.tap:
            self.tap(message)
        if message.retain:
            self._retained[message.topic] = message
            message = Message(message.topic, message.payload, False, message.qos)
        if (nodes := self._routes.get(message.topic)) is None:
            nodes = self._routes[message.topic] = [node for node in self._linked if _wants(node, message)]
        for node in nodes:
            node.receive(message, self.now)
            self._due[node] = None

    def _connect(self, node: Node) -> None:
        if node.online and not self._outages and node not in self._linked:
            self._linked[node] = None
            self._routes.clear()
            node.link(self.now, True)
            for message in list(self._retained.values()):
                if _wants(node, message):
                    node.receive(message, self.now)

    def _disconnect(self, node: Node, *, notify: bool) -> None:
        if node in self._linked:
            del self._linked[node]
            self._routes.clear()
            if node.will:
                self.publish(node.will)
            if notify:
                node.link(self.now, False)
                self._due[node] = None


def _wants(node: Node, message: Message) -> bool:
    return any(matches(pattern, message.topic) for pattern in node.subscriptions)
