"""Arranges a finished draft as the bundled models are arranged. Nothing here changes a result."""

from collections.abc import Iterator
from typing import Any

from koura.importers.casal2.draft import Draft

_LEADING = ("type", "fleet", "measure", "of", "among", "data")


def tidy(draft: Draft) -> None:
    _name_switches(draft)
    for name, table in draft.tree["observation"].items():
        keys = dict.fromkeys([*(key for key in _LEADING if key in table), *table])
        in_order = sorted(keys, key=lambda key: key == "likelihood")
        draft.tree["observation"][name] = {key: table[key] for key in in_order}


def _name_switches(draft: Draft) -> None:
    """Casal2 lists a curve for each category wherever they are used. Here each such set is one curve."""
    names: dict[tuple[Any, ...], str] = {}
    for section in ("fleet", "measure", "observation"):
        for owner, table in draft.tree[section].items():
            for holder in _holding_switches(table):
                switch = holder["selectivity"]
                curves = list(dict.fromkeys(one for one in switch["of"].values() if isinstance(one, str)))
                if len(curves) < 2:
                    continue
                if (chosen := tuple(switch["of"].items())) not in names:
                    place = draft.origins.get(f"{section}.{owner}", draft.source)
                    name = draft.name("curve", _in_common(curves) or f"{owner}_selectivity")
                    names[chosen] = draft.add("curve", name, place, switch)
                holder["selectivity"] = names[chosen]


def _holding_switches(table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for key, inner in table.items():
        if key == "selectivity" and isinstance(inner, dict) and inner.get("type") == "switch":
            yield table
        elif key in ("measure", "of", "among") and isinstance(inner, dict):
            yield from _holding_switches(inner)


def _in_common(names: list[str]) -> str:
    """The words that all share: trawl_male and trawl_female give trawl."""
    first, *others = (name.split("_") for name in names)
    return "_".join(word for word in first if all(word in other for other in others))
