"""What a model's projections bring without its declaring them. All tables are as written."""

from typing import Any

_ADVICE = {"overfishing_limit": "Overfishing limit", "advised_catch": "Advised catch"}
_RULES = {"rule", "reference", "overfishing"}


def usual_projections(declared: dict[str, Any]) -> dict[str, Any]:
    """A fit shows the first projection, so there must be one, and not one that is solved for afterwards."""
    given = (name for name, one in declared.items() if not (isinstance(one, dict) and "solve" in one))
    return {next(given, "status_quo" + "_" * ("status_quo" in declared)): {}} | declared


def advice_measures(projections: dict[str, Any], fleets: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Where any projection has a rule: the total, and each fleet's if there are several."""
    units = {name: one.get("counted_in", "weight") for name, one in fleets.items() if isinstance(one, dict)}
    if not (units and any(isinstance(one, dict) and one.keys() & _RULES for one in projections.values())):
        return {}
    measures: dict[str, dict[str, Any]] = {}
    for kind, title in _ADVICE.items():
        unit = "weight" if "weight" in units.values() else "numbers"
        measures[kind] = {"type": kind, "counted_in": unit, "title": title}
        for name, own in units.items() if len(units) > 1 else ():
            measures[f"{name}_{kind}"] = {
                "type": kind,
                "fleets": [name],
                "counted_in": own,
                "title": f"{title}, {name}",
            }
    return measures
