"""The indicators, and whichever of the benchmarks and the forecast are asked for."""

from koura.importers.ss3.benchmarks import add_benchmarks
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.forecast import add_forecast
from koura.importers.ss3.recruitment import capacity_in
from koura.importers.ss3.terms import Term


def add_advice(draft: SynthesisDraft) -> None:
    indicators, unfished = draft.tree["indicator"], {"measure": "spawning", "at": "unfished"}
    indicators["B0"] = unfished
    indicators[f"B{draft.data.last_year}"] = {"measure": "spawning", "at": "last"}
    indicators["depletion"] = {"measure": "spawning", "at": "last", "relative_to": "B0"}
    if (first := capacity_in(draft, draft.data.first_year)) != 1:
        indicators |= {"B0": Term("B_unfished_at_first") / first, "B_unfished_at_first": unfished}
        draft.note(
            "R0 has changed by the first year. B0 is that of its base value, as SSB_Virgin is, but targets "
            "and rules that refer to the unfished stock take the first year's."
        )
    forecast = draft.files.forecast
    if forecast.benchmarks:
        add_benchmarks(draft)
    if forecast.method > 0:
        add_forecast(draft)
