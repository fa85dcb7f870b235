"""An estimated value, as Python writes it."""

from collections.abc import Sequence
from typing import Any


class Estimated(dict[str, Any]):
    """Stands in a numeric key, as `{ start = ..., bounds = ... }` does in a model file.

    One that is given to several keys is one parameter, which they share. `levels` are those of `by`.
    """

    def __init__(
        self,
        start: Any,
        *,
        bounds: Sequence[float] | None = None,
        prior: Any = None,
        phase: int | None = None,
        by: str | Sequence[str] | None = None,
        deviations: Any = None,
        **levels: Any,
    ) -> None:
        given = dict(start=start, bounds=bounds, prior=prior, phase=phase, by=by, deviations=deviations)  # noqa: C408
        super().__init__({key: value for key, value in given.items() if value is not None} | levels)

    def __repr__(self) -> str:
        return f"Estimated({', '.join(f'{key}={value!r}' for key, value in self.items())})"
