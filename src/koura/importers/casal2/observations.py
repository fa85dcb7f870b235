"""What all @observation blocks share: the likelihood, the years and the tables."""

from collections.abc import Sequence

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft

DELTA = 1e-11  # Casal2's default floor on predictions
_LIKELIHOODS = ("multinomial", "lognormal", "normal", "binomial", "dirichlet", "dirichlet_multinomial")


def is_scored(draft: Draft, block: Block) -> bool:
    if block.word("likelihood").lower() in ("none", "pseudo"):
        draft.ignore(block, "a pseudo-observation adds nothing to the objective")
        return False
    draft.ignore_keys(block, "only simulation uses it", "simulation_likelihood", "simulated_data_sum_to_one")
    draft.ignore_keys(block, "it only checks the data", "tolerance")
    return True


def read_likelihood(draft: Draft, block: Block) -> None:
    draft.made[block] = block.option("type", _LIKELIHOODS)
    if draft.made[block] == "dirichlet_multinomial":
        block.scalar("theta")


def likelihood_of(draft: Draft, block: Block, supported: Sequence[str]) -> str:
    """Its type, whether given directly or through a @likelihood block."""
    kind = block.word("likelihood").lower()
    for declared in draft.each("likelihood"):
        if declared.label.lower() == kind:
            draft.used.add(declared)
            kind = draft.made.get(declared, supported[0])
            break
    if kind not in supported:
        block.refuse("likelihood", f"{kind} is not supported here. Koura can import: {', '.join(supported)}.")
    return kind


def unless_one(multiplier: float) -> float | None:
    return None if multiplier == 1 else multiplier


def years_of(draft: Draft, block: Block) -> list[int]:
    years = block.integers("years|year")
    if not years or len(set(years)) < len(years) or not set(years) <= set(draft.years):
        raise block.error("years|year", "must be years of the model, each listed once")
    return years


def rows_by_year(block: Block, table: str, years: Sequence[int], widths: Sequence[int]) -> list[list[float]]:
    """The values after the year in each row, in the order of `years`."""
    found: dict[float, list[float]] = {}
    for row in block.table(table):
        year, *values = block.row_numbers(row) or [0]
        if year not in years or year in found:
            raise block.error(row, f"{year:g} is not among the observation's years, or is in two rows")
        if len(values) not in widths:
            expected = " or ".join(map(str, sorted(set(widths))))
            raise block.error(row, f"has {len(values)} values after the year where {expected} are needed")
        if min(values) < 0:
            raise block.error(row, "has a negative value")
        found[year] = values
    if missing := [year for year in years if year not in found]:
        raise block.error(f"table {table}", f"has no row for {missing[0]}")
    return [found[year] for year in years]
