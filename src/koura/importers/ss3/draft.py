"""The model as it takes shape, and the facts that all its parts need."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

from koura.importers.draft import Draft, Place
from koura.importers.ss3.files.control import SOLVED, Control
from koura.importers.ss3.files.data import Data, Fleet
from koura.importers.ss3.files.folder import Files
from koura.importers.ss3.levels import by
from koura.importers.ss3.terms import Amount, tidy
from koura.importers.ss3.varying import Values

SEXES = ("female", "male")
# Stock Synthesis's numbers for the parts of its objective.
INDEX, DISCARD, MEAN_SIZE, LENGTHS, AGES, SIZES, SIZE_AT_AGE, CATCH, INITIAL_CATCH = range(1, 10)
RECRUITS, PRIORS, DEVIATIONS, _, MORPHS, TAG_SHARES, TAG_TOTALS, BALLPARK, REGIME = range(10, 19)
# Its variance adjustments: three that are added, and four that multiply.
INDEX_SD, DISCARD_SD, MEAN_SIZE_CV, LENGTH_COUNTS, AGE_COUNTS, SIZE_AT_AGE_COUNTS, SIZE_COUNTS = range(1, 8)


@attrs.frozen
class Category:
    name: str
    sex: int
    pattern: int
    platoon: int


@attrs.define(kw_only=True, slots=False)
class SynthesisDraft(Draft):
    files: Files
    needs_lengths: bool = False
    born_at: float = 0.0
    future: dict[str, Any] = attrs.field(factory=dict)  # the projection's changes, by address
    known: dict[Any, Any] = attrs.field(factory=dict)  # parts that several others share

    @property
    def data(self) -> Data:
        return self.files.data

    @property
    def control(self) -> Control:
        return self.files.control

    @functools.cached_property
    def values(self) -> Values:
        return Values(self, self.files)

    def once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self.known:
            self.known[key] = make()
        return self.known[key]

    def unsupported(self, place: Place, what: str, advice: str = "") -> None:
        self.refuse(place, f"{what} is not supported" + f"; {advice}" * bool(advice))

    # Axes

    @functools.cached_property
    def categories(self) -> list[Category]:
        biology = self.control.biology
        counts = self.data.sexes, biology.patterns, biology.platoons
        found = []
        for sex, pattern, platoon in itertools.product(*map(range, counts)):
            words = SEXES[sex], f"pattern{pattern + 1}", f"platoon{platoon + 1}"
            name = "_".join(word for word, count in zip(words, counts, strict=True) if count > 1)
            found.append(Category(name or "all", sex, pattern, platoon))
        return found

    @property
    def sex_axis(self) -> str:
        return "category" if len(self.categories) == self.data.sexes else "sex"

    def by_sex(self, value_of: Callable[[int], Amount]) -> Any:
        return by(self.sex_axis, {SEXES[sex]: value_of(sex) for sex in range(self.data.sexes)})

    def by_morph(self, value_of: Callable[[int, int], Amount]) -> Any:
        """Given the sex and growth pattern."""
        if self.control.biology.patterns == 1:
            return self.by_sex(lambda sex: value_of(sex, 0))
        return by("category", {one.name: value_of(one.sex, one.pattern) for one in self.categories})

    @property
    def durations(self) -> list[float]:
        return [months / sum(self.data.months) for months in self.data.months]

    @property
    def year_length(self) -> float:
        """In real years. A model may step by quarters, say, and call each a year."""
        months = sum(self.data.months)
        return 1.0 if months >= 11.9 else months / 12

    @property
    def rate_spans(self) -> list[float]:
        """For how long Stock Synthesis's yearly rates act in each season."""
        return [share * self.year_length for share in self.durations]

    @property
    def season_starts(self) -> list[float]:
        return [0.0, *itertools.accumulate(self.durations[:-1])]

    @property
    def seasons(self) -> list[str]:
        count = len(self.data.months)
        return [f"season{at + 1}" for at in range(count)] if count > 1 else ["year"]

    def by_season(self, values: Iterable[Amount]) -> Any:
        return by("season", dict(zip(self.seasons, values, strict=True)))

    def area(self, number: float) -> str:
        return f"area{int(number)}"

    def areas_of(self, fleet: Fleet) -> list[str] | None:
        return [self.area(fleet.area)] if self.data.areas > 1 else None

    @functools.cached_property
    def edges(self) -> list[float]:
        """Of the population's length bins. The last bin is as wide as the one before."""
        lower = [self.data.lengths[0] or 0.001, *self.data.lengths[1:]]
        return [*lower, tidy(2 * lower[-1] - lower[-2])]

    @property
    def midpoints(self) -> list[float]:
        return [(lower + upper) / 2 for lower, upper in itertools.pairwise(self.edges)]

    def fleet_name(self, fleet: Fleet) -> str:
        return self.name("fleet", fleet.name, fleet)

    def elapsed(self, subseason: int) -> Amount:
        """The growth since the season began. One name lets all who use it share their lengths at age."""
        share = subseason / self.data.subseasons
        if not share:
            return None
        label, written = (
            "mid_season" if share == 0.5 else f"subseason{subseason + 1}",
            self.by_season(share * one for one in self.durations),
        )
        return self.once(label, lambda: self.values.define(label, self.data.places["seasons"], written))

    def moment(self, month: float) -> tuple[int, int, float]:
        """The season and subseason, from 0, and how much of the season has gone."""
        time, count = (month - 1) / 12, self.data.subseasons
        season = max(sum(start <= time + 1e-9 for start in self.season_starts) - 1, 0)
        share = max(time - self.season_starts[season], 0) / self.durations[season]
        return season, min(int(share * count + 1e-8), count - 1), share if share > 1e-8 else 0.0

    # Tables

    def timed_table(
        self, stem: str, origin: Place, header: Sequence[str], rows: Iterable[Sequence[Any]]
    ) -> str:
        """Each row begins with its year and season, from 0."""
        if len(self.seasons) == 1:
            return self.add_table(stem, origin, ["year", *header], ([row[0], *row[2:]] for row in rows))
        listed = ([row[0], self.seasons[row[1]], *row[2:]] for row in rows)
        return self.add_table(stem, origin, ["year", "season", *header], listed)

    # Weights

    @functools.cached_property
    def final_phase(self) -> int:
        control, recruitment = self.control, self.control.recruitment
        phases = [
            line.phase for line in (*control.lines, *control.fishing.rates.values()) if line.phase != SOLVED
        ]
        phases += [
            line.variation.deviation_phase
            for line in control.lines
            if line.variation and line.variation.deviation_link
        ]
        phases += [
            stretch.phase
            for stretch in (recruitment.early, recruitment.main, recruitment.late)
            if stretch.years
        ]
        return max([1, *filter(self.values.is_active, phases)]) + (
            bool(recruitment.late.years) and recruitment.late.phase == 0
        )

    def weight(self, part: int, owner: int | None = None, method: int | None = None) -> tuple[float, Place]:
        """A lambda in the last phase, and where it is set."""
        found, last = (1.0, self.control.sd_place), min(self.final_phase, self.control.last_weighted_phase)
        for row in self.control.weights:
            if row[0] == part and owner in (None, row[1]) and method in (None, row[4]) and row[2] <= last:
                found = row[3], row.place
        return found

    @property
    def biology_varies(self) -> bool:
        biology = self.control.biology
        others = *biology.ageing_error, *biology.catch_multipliers.values()
        return biology.empirical_weights or any(
            line.variation for line in biology.lines if line not in others
        )

    def adjustment(self, kind: int, fleet: Fleet) -> float:
        return self.control.adjustments.get((kind, fleet.number), float(kind >= LENGTH_COUNTS))
