"""A change to the ledger, which a restart can apply again."""

from abc import ABC, abstractmethod

from controller.core.ledger import Ledger


class Fact(ABC):
    __slots__ = ()

    @abstractmethod
    def apply(self, ledger: Ledger, now: float) -> None: ...
