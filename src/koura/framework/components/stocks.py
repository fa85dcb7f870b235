"""Which categories each source of animals supplies. Sources that share none are separate stocks."""

from collections.abc import Iterable

from koura.framework.components.grid import Grid
from koura.framework.components.process import Process
from koura.framework.components.type_names import unpublished


def stocks(processes: Iterable[Process], grid: Grid, *, through_tagging: bool = True) -> dict[str, set[str]]:
    """By process that adds animals, the categories that they can come to be in."""
    processes = list(processes)
    moving = (one for one in processes if through_tagging or not unpublished(one, "marks")())
    moves = [move for one in moving for move in unpublished(one, "moves")()]
    found = {one.name: set(unpublished(one, "fills")(grid)) for one in processes if one.adds_animals}
    for reached in found.values():
        while further := {joined for left, joined in moves if left in reached} - reached:
            reached |= further
    return found
