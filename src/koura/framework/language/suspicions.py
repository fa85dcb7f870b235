"""Warnings of what is valid, but is more often a slip than meant."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from koura.errors import listed, nearest
from koura.framework.compiling.rough import roughly
from koura.framework.components.arrays import Value
from koura.framework.components.component import FAMILIES, HIDDEN, TYPES
from koura.framework.components.curve import Curve
from koura.framework.components.observation import Observation
from koura.framework.engine.binder import Binder
from koura.framework.language.builder import Builder
from koura.framework.tables import fold

_FLEET_COLUMNS = ("fleet", "fishery", "gear")
_SHARES = ("selectivity", "probability")
_NEVER_NEGATIVE = ("relative", "sizes", "retention", "discard_mortality_curve", "weight")
_NEXT_TO_NONE = 1e-4

Found = Iterator[tuple[str, str]]  # addresses and causes


def warn_of_slips(builder: Builder, binder: Binder) -> None:
    observations = list(binder.system.observations.values())
    for address, cause in itertools.chain(
        _unused(builder),
        _unread_folder(builder),
        _mixed_fleets(observations),
        _rows_fitted_twice(observations),
        _catches_taken_twice(builder, binder),
        _curves_that_select_nothing(builder, binder),
        _nothing_projected(builder, binder),
        _names_in_scenarios(builder),
        _hidden_types(builder),
    ):
        builder.warn(address, cause)


def _unused(builder: Builder) -> Found:
    sections = [family for family, cls in FAMILIES.items() if cls.must_be_used]
    for section in (*sections, "parameter", "epoch"):
        for name in builder.section(section):
            if f"{section}.{name}" not in builder.used:
                cause = "is in no season's steps" if section == "process" else "is not used by anything"
                yield f"{section}.{name}", f"{cause}, so it has no effect"


def _unread_folder(builder: Builder) -> Found:
    folder, inputs = builder.inputs.data_folder, builder.inputs
    if folder and not inputs.read_data_folder:
        yield (
            "--data",
            f"no table was read from {folder}; the model reads {listed(inputs.contents) or 'none'}",
        )


def _mixed_fleets(observations: list[Observation]) -> Found:
    for observation in observations:
        source = observation.data
        named = (
            *(source.where or ()),
            *(source.columns or {}).values(),
            getattr(observation, "sample_column", ""),
        )
        for column in _FLEET_COLUMNS:
            if not source.rows.has(column) or column in (fold(name or "") for name in named):
                continue
            fleets = source.rows.to_frame([column], labels=[column]).iloc[:, 0].dropna().unique()
            if len(fleets) > 1:
                cause = f"uses the rows of every {column}: {listed(fleets)}"
                yield source.address, f"{cause}. Name those that you mean in `where`"


def _rows_fitted_twice(observations: list[Observation]) -> Found:
    for first, second in itertools.combinations(observations, 2):
        same_table = (first.data.file_name, first.data.sheet) == (second.data.file_name, second.data.sheet)
        if same_table and type(first) is type(second) and not set(first.cells).isdisjoint(second.cells):
            yield second.data.address, f"fits values of {second.data.table} that {first.address} also fits"


def _catches_taken_twice(builder: Builder, binder: Binder) -> Found:
    addresses = (f"{fleet.address}.catch" for fleet in binder.system.fleets.values())
    for pair in itertools.combinations(filter(builder.inputs.used_at.__contains__, addresses), 2):
        first, second = (np.asarray(binder.value(address)) for address in pair)
        if np.any(first) and np.array_equal(first, second):
            yield pair[1], f"is the same as {pair[0]}, so it is taken twice; does it need its own `column`?"


def _curves_that_select_nothing(builder: Builder, binder: Binder) -> Found:
    def under(keys: tuple[str, ...]) -> dict[str, Curve]:
        held = (getattr(owner, key, None) for owner in builder.components.values() for key in keys)
        return {curve.address: curve for curve in held if isinstance(curve, Curve)}

    # Only a formula can take the others below zero, and to look at them costs a compilation.
    has_formula = any(
        isinstance(one, Curve) and one.type_name == "formula" for one in builder.components.values()
    )
    selecting = under(_SHARES)
    curves = selecting | (under(_NEVER_NEGATIVE) if has_formula else {})

    def shares_by_curve() -> dict[str, Value]:
        own = attrs.evolve(binder)  # what it remembers is traced
        return {
            address: own.bind(curve).profile(own.grid).at_bin(own.grid) for address, curve in curves.items()
        }

    for address, shares in (roughly(shares_by_curve) if curves else {}).items():
        if shares.min() < 0:
            raise builder.error(address, f"falls to {shares.min():.3g} at the start values")
        if address in selecting and shares.max() < _NEXT_TO_NONE:
            cause = f"is below {_NEXT_TO_NONE:g} in every bin at the start values"
            yield address, f"{cause}; check its units, and what it is `over`"


def _nothing_projected(builder: Builder, binder: Binder) -> Found:
    system = binder.system
    if len(system.projections) > 1 and not any(found.looks_ahead for found in system.indicators.values()):
        cause = f'no indicator is after {builder.grid.last_year}, as with `at = "last+5"`'
        yield "projection", f"{cause}, so the decision table cannot tell the projections apart"


def _names_in_scenarios(builder: Builder) -> Found:
    """A scenario is read only when it is applied, but a name that nothing declares can be seen at once."""
    scenarios = builder.section("scenario")
    for section in (
        family for family, cls in FAMILIES.items() if cls.has_section and "" not in TYPES[family]
    ):
        changed = [
            (scenario, name, table)
            for scenario, changes in scenarios.items()
            if isinstance(changes.get(section), dict)
            for name, table in changes[section].items()
            if isinstance(table, dict)
        ]
        declaring = {"type", "extends", *(("measure", "formula") if section == "indicator" else ())}
        known = {*builder.section(section), *(name for _, name, t in changed if t.keys() & declaring)}
        for scenario, name, _ in changed:
            if name not in known and (hint := nearest(name, sorted(known))).startswith("Did you mean"):
                yield f"scenario.{scenario}.{section}.{name}", f"there is no such {section}. {hint}"


def _hidden_types(builder: Builder) -> Found:
    for used in builder.components.values():
        if HIDDEN.get((used.family, used.type_name), type(used)) is not type(used):
            cause = f"is a plugin's {used.type_name!r}, and not Koura's {used.family} of that name"
            yield used.address, f"{cause}. Rename the plugin's type to have both"
