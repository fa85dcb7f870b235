"""Everything that follows from one vector of estimates. Each part is computed when first asked for."""

import copy
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value, along
from koura.framework.components.deviations import Deviations
from koura.framework.components.history import History, Record, State
from koura.framework.components.indicator import Indicator
from koura.framework.components.keys import as_cells
from koura.framework.components.observation import Observation
from koura.framework.components.reference_point import Solved
from koura.framework.components.sample import Sample
from koura.framework.components.type_names import unpublished
from koura.framework.engine import equilibrium
from koura.framework.engine.binder import Binder, Timeline
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.steering import Bearings, steered
from koura.framework.engine.system import System


@attrs.define(slots=False, eq=False)
class Evaluation:
    """Made and used inside one traced function."""

    system: System
    values: Array  # [parameter]
    # Whether `history` runs on into the projected years, so that one scan serves both.
    ahead: bool = False
    projection: Any = 0  # the index of the evaluation's own projection; it may be traced
    key: Array | None = None  # with a random key, projections are stochastic
    _known: dict[Any, Any] = attrs.field(factory=dict, init=False)

    def binder_for(self, timeline: Timeline, changes: Mapping[str, Value | None] | None = None) -> Binder:
        return Binder(self.system, self.values, jnp, timeline, changes or {})

    @property
    def _has_rules(self) -> bool:
        return any(projection.steering for projection in self.system.projections.values())

    @property
    def _one_scan(self) -> bool:
        """Rules rest on reference points, and those on the history, which must then come first."""
        return self.ahead and self.key is None and not (self._has_rules or self._reads_next_year)

    @property
    def _reads_next_year(self) -> bool:
        return any(unpublished(one, "reads_next_year")() for one in self.system.observations.values())

    @functools.cached_property
    def binder(self) -> Binder:
        """That of `history`."""
        return self.future_binder(None) if self._one_scan else self.binder_for("history")

    @functools.cached_property
    def reference_binder(self) -> Binder:
        """The last year's lasting conditions, unchanged."""
        return self.binder_for("reference")

    @functools.cached_property
    def unfished(self) -> tuple[State, dict[str, Arrays]]:
        """The unfished state, and the constants that processes take from it."""
        return equilibrium.unfished(self.binder_for("initial"))

    @functools.cached_property
    def initial(self) -> tuple[Engine, State]:
        """The first year's state, and the engine of the conditions that led to it."""
        (engine, state), start = self._steady_start, self.system.initial
        if start.recruited is None:
            return engine, state
        deviations: Any = self.binder_for("initial").bind(self.system.parameters[start.strength].deviations)
        return engine, engine.scaled(state, start.strengths(deviations, self.values))

    @functools.cached_property
    def _steady_start(self) -> tuple[Engine, State]:
        """Before its cohorts are given their strengths."""
        plain = self.binder_for("initial")
        start = plain.bind(self.system.initial)
        state, constants = self.unfished
        engine = Engine(self.binder_for("initial", start.changes), constants)
        if start.changes:
            if start.recruitment == "unfished":
                engine.hold_reads(self.equilibrium("unfished").record, Engine(plain, constants))
            state = equilibrium.equilibrium(engine, state)
        if start.numbers is not None:
            state = engine.scaled(State(jnp.ones(engine.grid.shape), state.past), start.numbers[0, 0])
        if start.scale is not None:
            state = engine.scaled(state, start.scale[0, 0])
        return engine, state

    @functools.cached_property
    def history(self) -> History:
        if not self.system.has_dynamics:
            return History(self.binder, Record({}, {}), State(jnp.zeros(self.system.grid.shape), {}))
        if self._one_scan:
            return self.projected(None)
        return self._own(Engine(self.binder, self.unfished[1]).run(self.initial[1]))

    @functools.cached_property
    def observed(self) -> History:
        """What observations see. A row of the year after the last sees that year under no projection."""
        if not (self._reads_next_year and self.system.has_dynamics):
            return self.history
        engine, grid = Engine(self.binder_for("ahead"), self.unfished[1]), self.system.grid
        yearly = {name: array[grid.year_count] for name, array in engine.yearly.items()}
        final, coming = engine.advance(self.history.final, yearly)

        def joined(past: Array, year: Array) -> Array:
            """No row reads the years after that one, which only fill the timeline."""
            return jnp.concatenate([past, jnp.broadcast_to(year[None], (grid.future_years, *year.shape))])

        return self._own(History(engine.binder, jax.tree.map(joined, self.history.record, coming), final))

    def future_binder(self, projection: str | None) -> Binder:
        """Over all years, under a named projection or the evaluation's own."""
        if ("binder", projection) not in self._known:
            changes = self._changes(projection)
            self._known["binder", projection] = Binder(
                self.system, self.values, jnp, "ahead", changes, self.key
            )
        return self._known["binder", projection]

    def future_engine(self, projection: str | None = None) -> Engine:
        binder = self.future_binder(projection)
        processes = binder.bind(self.system.processes)
        if self.key is not None:
            processes = {
                name: p.looking_ahead(self.history, binder.key_for(p.address)) if type(p).stochastic else p
                for name, p in processes.items()
            }
        return Engine(binder, self.unfished[1], processes)

    def projected(self, projection: str | None = None) -> History:
        """The model's years and the projected ones."""
        if isinstance(self.projection, int) and projection == list(self.system.projections)[self.projection]:
            projection = None
        if ("history", projection) not in self._known:
            engine = self.future_engine(projection)
            history = self._steered(engine, projection) if self._has_rules else engine.run(self.initial[1])
            self._known["history", projection] = self._own(history)
        return self._known["history", projection]

    def past_of(self, engine: Engine) -> tuple[State, Record]:
        """The model's years under a future engine, whose random draws may begin within them."""
        count = self.system.grid.year_count
        yearly = {name: array[:count] for name, array in engine.yearly.items()}
        return jax.lax.scan(engine.advance, self.initial[1], yearly, length=count)

    @functools.cached_property
    def bearings(self) -> dict[str, dict[str, Bearings]]:
        """By projection, those of each of its rules."""
        return {
            name: {
                key: rule.bearings(self, projection.rule_fleets) for key, rule in projection.steering.items()
            }
            for name, projection in self.system.projections.items()
            if projection.steering
        }

    def under(self, projection: Any, system: System) -> "Evaluation":
        """With another projection of its own, and all that is known of the model's years and equilibria."""
        assert not self._one_scan
        other = copy.copy(self)
        other.projection, other.system = projection, system
        other._known = {
            at: known for at, known in self._known.items() if at[0] in ("reference", "equilibrium")
        }
        return other

    def _steered(self, engine: Engine, name: str | None) -> History:
        projections, chosen = self.system.projections, self.projection
        if name is not None or isinstance(chosen, int):
            name = name or list(projections)[chosen]
            projections, chosen = {name: projections[name]}, 0
        past = (self.history.final, self.history.record) if self.key is None else self.past_of(engine)
        return steered(engine, past, projections, chosen, self.bearings)

    def equilibrium(self, name: str) -> History:
        """A year at "unfished", at the "initial", or at a reference point."""
        if ("equilibrium", name) not in self._known:
            if name == "unfished":
                state, constants = self.unfished
                history = equilibrium.one_year(Engine(self.binder_for("initial"), constants), state)
            elif name == "initial":
                history = equilibrium.one_year(*self._steady_start)
            else:
                history = self.reference(name).history
            self._known["equilibrium", name] = self._own(history)
        return self._known["equilibrium", name]

    def reference(self, name: str) -> Solved:
        if ("reference", name) not in self._known:
            self._known["reference", name] = self.system.references[name].solve(self)
        return self._known["reference", name]

    @property
    def references_solved(self) -> dict[str, Solved]:
        """Those that something has asked for so far."""
        return {at[1]: solved for at, solved in self._known.items() if at[0] == "reference"}

    def _observation(self, name: str) -> Observation:
        return self.observed.binder.bind(self.system.observations[name])

    def sample(self, name: str) -> Sample:
        if ("sample", name) not in self._known:
            self._known["sample", name] = self._observation(name).fit(self.observed)
        return self._known["sample", name]

    def indicator(self, indicator: Indicator, projection: str | None = None) -> Array:
        projection = (indicator.projection or projection) if indicator.looks_ahead else None
        if (indicator.address, projection) not in self._known:
            value = indicator.value(self, projection)
            # A comparison with something undefined is undefined, lest it pass for false.
            for other in indicator.inputs():
                value = jnp.where(jnp.isnan(self.indicator(other, projection)), jnp.nan, value)
            self._known[indicator.address, projection] = value
        return self._known[indicator.address, projection]

    def scalar(self, address: str) -> Array:
        """The value of a key that an indicator's formula names."""
        if address in self.system.parameters or address in self.system.cells:
            value = self.reference_binder.value(address)
            assert value is not None
            return value.reshape(())
        _, observation, key = address.split(".")
        return self.sample(observation).derived[key].reshape(())

    def scores(self, name: str) -> Array:
        """[row]: an observation's weighted negative log-likelihood."""
        observation, sample = self._observation(name), self.sample(name)
        return observation.weight.reshape(()) * jnp.where(
            sample.used > 0, observation.likelihood.score(sample), 0.0
        )

    def terms(self, *, data: bool = True) -> dict[str, Array]:
        """The objective's terms by label. Without `data`, those of the priors and penalties alone."""
        system = self.system
        terms = {name: self.scores(name).sum() for name in system.observations if data}
        for name, observation in self.binder.bind(system.observations).items() if data else ():
            terms |= observation.penalties(self.sample(name))
        for label, deviations, known in self._deviations():
            terms[label] = deviations.score(self.values, spread_is_known=known)
        for term in system.priors:
            score = jnp.sum(jnp.where(term.used > 0, term.prior.score(self.values[term.index]), 0.0))
            terms[term.label] = terms.get(term.label, 0.0) + score
        for process in self.binder.bind(system.processes).values():
            terms |= process.penalties(self.history)
        for penalty in self.binder.bind(system.penalties).values():
            terms[penalty.address] = penalty.score(self)
        return terms

    def constants(self) -> dict[str, Array]:
        """By label, the constants that the terms of the data, and of what is integrated, leave out."""
        found = {}
        for name, observation in self.binder.bind(self.system.observations).items():
            sample = self.sample(name)
            each = jnp.where(sample.used > 0, observation.likelihood.constant(sample), 0.0)
            found[name] = observation.weight.reshape(()) * each.sum()
        for label, deviations, known in self._deviations():
            if deviations.integrate and deviations.phase:
                found[label] = deviations.constant(self.values, spread_is_known=known)
        for process in self.binder.bind(self.system.processes).values():
            found |= unpublished(process, "constants")(self.history)
        return found

    def _own(self, history: History) -> History:
        return attrs.evolve(history, results=self)

    def _deviations(self) -> Iterator[tuple[str, Deviations, bool]]:
        """Each estimated set's label, itself, and whether its sd and correlation are known."""
        for address, parameter in self.system.parameters.items():
            if (deviations := parameter.deviations) is not None and len(deviations.rows):
                known = not any(
                    key.startswith(f"{deviations.address}.") for key in self.system.estimated_keys
                )
                yield f"deviations.{address}", self.binder.bind(deviations), known

    def _changes(self, chosen: str | None) -> dict[str, Value]:
        """Each changed key over all years: as declared, then as the projection has it."""
        system = self.system
        plain = Binder(system, self.values, jnp, "ahead", key=self.key)
        names = list(system.projections)
        if chosen is not None or isinstance(self.projection, int):
            names = [chosen or names[self.projection]]
        options = [plain.bind(system.projections[name]).changes for name in names]
        future = along("year", np.arange(len(system.grid.years)) >= system.grid.year_count)

        def usual(address: str) -> Value | None:
            return plain.value(address) if address in system.parameters else None

        def later(address: str, value: Value | None) -> Value:
            return jnp.where(future, *(as_cells(0.0) if v is None else v for v in (value, usual(address))))

        options = [
            {
                at: later(at, value)
                for at, value in option.items()
                if value is not None or usual(at) is not None
            }
            for option in options
        ]
        if len(options) == 1:
            return options[0]
        # A key that one projection leaves alone still follows that projection's other changes.
        binders = [Binder(system, self.values, jnp, "ahead", option, self.key) for option in options]
        changes = {}
        for address in dict.fromkeys(address for option in options for address in option):
            values: list[Value] = [
                binder.value(address)
                if address in binder.changes or address in system.parameters
                else as_cells(0.0)
                for binder in binders
            ]
            changes[address] = jnp.stack(jnp.broadcast_arrays(*values))[self.projection]
        return changes
