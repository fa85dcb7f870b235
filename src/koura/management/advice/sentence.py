"""The status of a stock, in words."""

import math
from typing import Any

_QUESTIONS = {
    "below_limit": "the stock was below its limit ({limit})",
    "below_target": "it was below its target",
    "overfishing": "fishing was above its target",
}


def sentence(entry: dict[str, Any]) -> str:
    """`entry` is the summary's "status"."""
    target, ratios = _reference(entry["target"]), entry["ratios"]
    compared = compared_with(entry)
    centre = "median" if entry["from"] == "posterior" else "value"
    uncertain = entry["from"] != "mode"
    known = {name: ratio for name, ratio in ratios.items() if math.isfinite(ratio[centre])}

    def times(name: str) -> str:
        ratio = known[name]
        interval = f" (90% interval {ratio['q05']:.2f} to {ratio['q95']:.2f})" * uncertain
        return f"{ratio[centre]:.2f} times {compared[name.partition('_')[0]]}{interval}"

    levels = [times("biomass_over_target")] if "biomass_over_target" in known else []
    if "biomass_over_unfished" in known:
        levels.append(f"{known['biomass_over_unfished'][centre]:.0%} of unfished")
    text = f"In {entry['year']}, {_inside(entry['biomass'])} was {' and '.join(levels) or 'not defined'}."
    if not entry["converged"]:
        text = f"The run did not converge, so this is no basis for advice. {text}"
    if "fishing_over_target" in known:
        text += f" {entry['fishing'][:1].upper()}{entry['fishing'][1:]} was {times('fishing_over_target')}."
    if not known.keys() & {"biomass_over_target", "fishing_over_target"}:
        text += f" The target, {target}, does not exist; `status.target` can name another."
    limit = f"{100 * entry['limit']:g}% of " * (entry["limit"] != 1) + _reference(entry["limit_relative_to"])
    chances = [
        f"{percent(entry['probabilities'][name])} that {question.format(limit=limit)}"
        for (name, question), needs in zip(
            _QUESTIONS.items(),
            ("biomass_over_limit", "biomass_over_target", "fishing_over_target"),
            strict=True,
        )
        if needs in known and math.isfinite(entry["probabilities"][name])
    ]
    if not uncertain:
        return f"{text} The estimates have no standard errors, so no probabilities are given."
    listed = " and ".join(filter(None, [", ".join(chances[:-1]), *chances[-1:]]))
    return text + f" The probability is {listed}." * bool(chances)


def compared_with(entry: dict[str, Any]) -> dict[str, str]:
    """The targets of "biomass" and of "fishing"."""
    level = f"its level at {_reference(entry['target'])}"
    return {"biomass": entry["target_biomass"] or level, "fishing": level}


def percent(probability: float) -> str:
    """A few thousand draws can show nothing to be certain."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"


def _reference(name: str) -> str:
    return "MSY" if name == "msy" else name


def _inside(title: str) -> str:
    """Within a sentence; an abbreviation keeps its capitals."""
    return title[:1].lower() + title[1:] if title[1:2].islower() else title
