"""What an indicator or a penalty may read of a model, at one vector of estimates."""

from typing import Any, Protocol

from koura.framework.components.arrays import Array
from koura.framework.components.history import History


class Results(Protocol):
    @property
    def history(self) -> History:
        """The model's years."""

    def projected(self, projection: str | None = None) -> History:
        """The model's years and the projected ones."""

    def equilibrium(self, name: str) -> History:
        """A year at "unfished", at the "initial", or at a reference point."""

    def indicator(self, indicator: Any, projection: str | None = None) -> Array: ...

    def scalar(self, address: str) -> Array:
        """The value of a key that an indicator's formula names."""
