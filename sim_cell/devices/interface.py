"""What the interfaces of all simulated devices share."""

from abc import abstractmethod
from random import Random

from cell_link.node import Node
from sim_cell.world import Equipment


class Interface(Node):
    """The protocol of a piece of simulated equipment."""

    in_order = False
    """Nothing in its messages shows their order, so it relies on the order that MQTT keeps."""

    def __init__(self, equipment: Equipment, rng: Random) -> None:
        self.equipment, self.rng = equipment, rng
        self.client_id = f"unjam-sim-{rng.getrandbits(48):012x}"
        self.keepalive_s = self._heartbeat_s = equipment.world.cell.heartbeats[equipment.key]
        self._beat_at, self._must_announce = 0.0, False
        equipment.on_change = lambda: self.poke()

    def link(self, now: float, up: bool) -> None:
        self._beat_at, self._must_announce = now, up

    @abstractmethod
    def reboot(self, now: float) -> None:
        """Lose all memory, and break off any work."""

    def set_fault(self, kind: str, begins: bool, now: float) -> None:
        """A fault that only some protocols can express begins or ends."""
        raise NotImplementedError(kind)
