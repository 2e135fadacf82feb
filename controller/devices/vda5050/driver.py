"""One vehicle: its orders from beginning to end."""

from cell_link.node import Message
from cell_model.errors import InputError, quote
from controller.core.alarms import BY_OPERATOR, TOWED
from controller.core.ledger import Command, Trouble
from controller.devices.adapter import AdapterHost
from controller.devices.vda5050.battery import CHARGES, watch_battery
from controller.devices.vda5050.location import Freshness, find, fit_start, locate, released_nodes
from controller.devices.vda5050.memory import Memory, MemoryNote, Stop, Trip, serial_of
from controller.devices.vda5050.order_progress import FORGOT, OrderTracker, fail, has_arrived
from controller.devices.vda5050.order_writer import OrderWriter
from controller.devices.vda5050.sender import DEAF, UNCANCELLED, Sender, cancel_status
from controller.devices.vda5050.states import State


class Driver:
    def __init__(self, host: AdapterHost, name: str) -> None:
        spec, layout = host.cell.spec.vehicles[name].vda5050, host.cell.layout
        assert spec and layout
        self.name, self.spec, self.device = name, spec, host.ledger.vehicle(name)
        self.state: State | None = None
        self.wanted = False
        """It is to drive, so it must leave off charging."""
        self._host, self._layout = host, layout
        beat_s = host.cell.heartbeats[self.device.key]
        self._note = f"vda5050/{name}"
        self._stored = MemoryNote(host.notes.get(self._note))
        if not self._stored.memory.nodes() <= layout.nodes.keys():  # Of an earlier run, on another track.
            self._stored.memory = Memory(serial=self._stored.memory.serial)
        self.memory = self._stored.memory
        if self.memory.command < self.device.echo:  # It spoke another protocol in an earlier run.
            self.memory.command, self.memory.phase = self.device.echo, "done"
        self._freshness = Freshness(self._stored.stamp, beat_s)
        self.writer = OrderWriter(host.cell, name, self.memory.headers, host.wall)
        self.sender = Sender(self.memory, self.writer, beat_s)
        self._tracker = OrderTracker(layout, self.memory, self._freshness, self.sender)
        self._astray: str | None = None
        self.blocked: tuple[str, float] | None = None
        """What keeps it from its goal, and since when."""

    # What the traffic needs to know

    @property
    def holds(self) -> list[str]:
        """The nodes that it is on or may drive to."""
        trip, standing = self.memory.trip, self.memory.standing
        return trip.base[trip.reached :] + standing if trip else standing

    @property
    def destinations(self) -> list[str]:
        trip = self.memory.trip
        return ([stop.node for stop in trip.stops if not stop.done] if trip else []) or self.holds[-1:]

    @property
    def goal(self) -> str | None:
        stop = self.memory.trip and self.memory.trip.goal
        return stop.node if stop else None

    @property
    def may_be_anywhere(self) -> bool:
        return not self.holds and self.device.disabled != TOWED

    @property
    def pause(self) -> Trouble | None:
        """Why it stands still for a while, with nothing amiss."""
        if self.fault or not self._host.is_live(self.device.key):
            return None
        if self.memory.trip and self.memory.trip.ending:
            return "stopping"
        return "charging" if self.memory.low and self.state and self.state.charging else None

    @property
    def is_settled(self) -> bool:
        """It will not leave its destination to make room."""
        trip = self.memory.trip
        return not self.can_move or bool(trip and any(stop.action == "startCharging" for stop in trip.stops))

    @property
    def can_move(self) -> bool:
        device, state = self.device, self.state
        if not state or not self.holds or not self._host.is_live(device.key) or self.fault or self.pause:
            return False
        if device.command:
            return True
        # Someone may be working on it, or about to lift a part off it.
        in_doubt = state.loads is None and self._host.ledger.in_doubt_on(device)
        return not ((device.disabled and not self.memory.leaving) or state.loads or in_doubt)

    @property
    def new_command(self) -> Command | None:
        command, trip = self.device.command, self.memory.trip
        is_new = command and command.id > self.memory.command and not (trip and trip.command == command.id)
        return command if is_new else None

    @property
    def may_begin(self) -> bool:
        state = self.state
        is_ready = state is not None and state.is_idle and not state.field_violation
        return not self.memory.trip and self.can_move and is_ready

    @property
    def may_go_on(self) -> bool:
        trip, state = self.memory.trip, self.state
        if not state or state.charging or state.field_violation:
            return False
        if trip is None:
            return self.may_begin
        if trip.goal is None and (self.new_command or any(stop.action for stop in trip.stops)):
            return False  # Let it come to rest, since its next order cannot begin before.
        # Nothing beyond a pick is released until it has succeeded: some vehicles drive on after a failure.
        return not trip.is_closed and (self.sender.drafting or trip.echoed == trip.update)

    # What the traffic decides

    def begin_move(self, command: Command) -> None:
        places = {"pick": str(command.source), "drop": command.target}
        stock = self._host.cell.places.stock
        stops = [
            Stop(
                self._layout.node_for(action, place),
                action,
                place,
                str(command.part),
                pallet=command.pallet,
                position=command.position if place in stock else None,
            )
            for action, place in places.items()
        ]
        self._begin(stops, command.id)

    def begin_drive(self, command: Command, node: str) -> None:
        self._begin([Stop(node)], command.id)

    def begin_charge(self, node: str) -> None:
        if self.memory.charges >= CHARGES:
            self.memory.stuck = f"it does not charge at {node}"
            return
        self._host.log.info("sent to charge", vehicle=self.name, node=node)
        self._begin([Stop(node, "startCharging")])

    def begin_leaving(self, node: str | None) -> None:
        self.memory.leaving = "driving" if node not in (None, self.holds[0]) else None
        if node and self.memory.leaving:
            self._begin([Stop(node)])

    def begin_evasion(self) -> None:
        self._begin([])

    def _begin(self, stops: list[Stop], command: int = 0) -> None:
        self._open_order(Trip(0, self.memory.standing, stops, command))

    def _open_order(self, trip: Trip) -> None:
        memory, state = self.memory, self.state
        assert state
        memory.serial += 1
        trip.serial, trip.before, trip.last_node = memory.serial, state.order_id, state.last_node_id
        trip.extend([])
        fit_start(self._layout, trip, state, memory.parked_at)
        memory.trip, memory.standing, self.sender.drafting = trip, [], True

    def release(self, nodes: list[str]) -> None:
        if self.memory.trip is None:
            self._host.log.info("giving way", vehicle=self.name, node=self.holds[-1])
            self.begin_evasion()
        elif self.state and not self.state.order_id and not self.sender.drafting:
            self._continue(self.memory.trip, self.state)  # It has blanked the id that an update would need.
        trip = self.memory.trip
        assert trip
        if not self.sender.drafting:
            trip.update, trip.first, self.sender.drafting = trip.update + 1, len(trip.base) - 1, True
        trip.extend(nodes)

    def give_up_drive(self) -> bool:
        """An empty drive that is cut off ends where the vehicle will stop."""
        trip = self.memory.trip
        if not trip or not (stop := trip.goal) or stop.action:
            return False
        stop.node = trip.base[-1]
        trip.extend([])
        return True

    def set_blocked(self, cause: str | None, now: float) -> None:
        self.blocked = (cause, self.blocked[1] if self.blocked else now) if cause else None

    def apply_requests(self) -> None:
        memory, device, trip = self.memory, self.device, self.memory.trip
        if trip and trip.command and not (device.command and device.command.id == trip.command):
            trip.ending = True
        if device.disabled == TOWED and (self._astray or not self._host.is_live(device.key)):
            self._end([], "it was taken off the track")
        if device.disabled != BY_OPERATOR or self.fault or (trip and trip.ending):
            memory.leaving = None
        elif device.command:
            memory.leaving = "due"
        if memory.looked_at and not device.disabled:
            if (trip := memory.trip) and self.state and self.state.is_idle:
                self._end(memory.standing or self.holds, "it was stopped")
            elif trip:
                trip.cancels = 0
            memory.stuck, memory.charges = "", 0
        memory.looked_at = bool(memory.stuck and device.disabled)

    # States

    def receive(self, state: State, now: float) -> str | None:
        """Returns FORGOT if it has lost its order. Raises InputError for a state older than one seen."""
        if not self._freshness.admits(state, now):
            raise InputError(f"older than a state already seen (headerId {state.header_id})")
        memory, cause = self.memory, None
        self.state, self._stored.stamp = state, self._freshness.newest
        # Above the vehicle's own, or a new state directory could repeat an id that it would ignore.
        memory.serial = max(memory.serial, serial_of(state.order_id) or 0)
        memory.hands_off = not state.is_commandable
        self.sender.receive(state, now)
        watch_battery(memory, state, self.spec, self._layout, self.sender.stops_refused)
        self.apply_requests()
        if trip := memory.trip:
            if cause := self._tracker.follow(trip, state):
                self._host.log.warning("order broken off", vehicle=self.name, order=trip.id, cause=cause)
            self._end_if_over(trip, state)
        if memory.trip is None:
            self._find(state)
        return FORGOT if cause == FORGOT else None

    def _end_if_over(self, trip: Trip, state: State) -> None:
        memory = self.memory
        route = trip.base[trip.reached :]
        # Someone may be driving it by hand.
        memory.standing = locate(self._layout, state, route) if trip.ending or state.fault else []
        if trip.ending:
            is_cleared = state.has_cleared_orders and not self.sender.is_in_transit(trip)
            answered = is_cleared or cancel_status(trip, state) == "answered"
            if (answered and state.is_idle) or (state.has_route and serial_of(state.order_id) is None):
                self._end(memory.standing or route, "its order was cancelled")
            else:  # An older journal lacks some of what was released.
                memory.standing += [n for n in released_nodes(self._layout, state) if n not in route]
        elif has_arrived(trip, state):
            parked_at = self._parked_at(trip, state)
            self._end(trip.base[-1:], "")
            memory.parked_at, memory.breaks = parked_at, 0
        elif self._tracker.is_due_next_order(trip, state):
            self._continue(trip, state)

    def _continue(self, trip: Trip, state: State) -> None:
        self.memory.parked_at = self._parked_at(trip, state)
        for stop in trip.stops:
            stop.index = -1 if stop.done else None
        self._open_order(Trip(0, [trip.base[trip.reached]], trip.stops, trip.command, continued=True))

    def _parked_at(self, trip: Trip, state: State) -> tuple[float, float] | None:
        """An order's first node is met loosely, so it says nothing of where the vehicle finds that node."""
        return state.point if trip.reached or trip.is_closed else self.memory.parked_at

    def _end(self, standing: list[str], cause: str) -> None:
        memory = self.memory
        if memory.trip and memory.trip.has_begun:
            fail(memory, memory.trip, cause)
        if (trip := memory.trip) and not trip.goal and trip.reached == len(trip.base) - 1:
            memory.charges += any(stop.action == "startCharging" for stop in trip.stops)
        if memory.stuck.startswith((DEAF, UNCANCELLED)):
            memory.stuck = ""
        if memory.leaving == "driving":
            memory.leaving = None
        memory.trip, memory.standing, memory.parked_at, self.sender.drafting = None, standing, None, False

    def _find(self, state: State) -> None:
        memory = self.memory
        self._astray = find(self._layout, memory, state)
        if not state.has_route:
            return
        ahead = released_nodes(self._layout, state)
        memory.standing, memory.parked_at = list(dict.fromkeys(memory.standing + ahead)), None
        if (serial := serial_of(state.order_id)) is None:
            self._astray = f"it follows the order {quote(state.order_id)}, which is not from this controller"
        else:
            memory.trip, self._astray = Trip(serial, list(memory.standing), ending=True), None

    @property
    def fault(self) -> str | None:
        state, trip = self.state, self.memory.trip
        stuck = self.memory.stuck and f"{self.memory.stuck}; once mended, disable and enable it"
        halted = state and trip and state.order_id == trip.id and not trip.ending and state.critical
        return (state and state.fault) or self._astray or stuck or (str(halted) if halted else None)

    # Messages

    def messages(self, now: float) -> list[Message]:
        live, wanted = self._host.is_live(self.device.key), self.wanted or self.new_command is not None
        self.wanted = False
        return self.sender.messages(
            self.state if live else None,
            now,
            must_drive=wanted,
            urgent=self.device.trouble == "unheard",
            waiting=self.blocked is not None,
        )

    def store(self) -> None:
        if note := self._stored.new_note():
            self._host.notes[self._note] = note
