"""A JSON Schema of model files, from the components' declarations, for completion in editors.

No key is required, because a file may override only part of one that it includes. `koura check` has the
last word on what is valid.
"""

from typing import Any

from koura.framework.components.component import FAMILIES, TYPES, Component
from koura.framework.components.keys import Key, Labels, Number, Part, Setting, keys_of
from koura.framework.describing.words import summary_of
from koura.framework.language.assembly import PLAIN_KEYS

Schema = dict[str, Any]
_TEXTS = {"type": ["array", "string", "number"]}
_JSON_TYPES = {
    bool: "boolean",
    int: "integer",
    float: ["number", "string"],
    str: ["string", "number"],
    dict: "object",
}


def model_schema() -> Schema:
    sections: Schema = {
        family: _named(_refer(family)) if cls.has_section else _refer(family)
        for family, cls in FAMILIES.items()
        if cls.has_section or cls.stands_alone or family in ("population", "initial")
    }
    sections |= {
        "season": {"anyOf": [{"type": "array", "items": _refer("season")}, _named(_refer("season"))]},
        "parameter": _named(_refer("number")),
        "group": _named(_named(_TEXTS)),
        "epoch": _named(_named({"type": ["integer", "string"]})),
        "scenario": _named(
            {
                "type": "object",
                "properties": {"about": {"type": "string"}, "extends": _TEXTS, "remove": _TEXTS},
            }
        ),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Koura model",
        "type": "object",
        "properties": dict.fromkeys(PLAIN_KEYS, _TEXTS) | {"format": {"const": 1}} | sections,
        "additionalProperties": False,
        "definitions": {"number": _number()} | {family: _family(family) for family in FAMILIES},
    }


def _refer(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _named(each: Schema) -> Schema:
    return {"type": "object", "additionalProperties": each}


def _number() -> Schema:
    own: Schema = {
        "value": {"description": "A fixed value, a formula, or a list along the last of `by`."},
        "start": {"description": "Estimate it, from this value."},
        "bounds": {
            "description": "The least and greatest value.",
            "type": "array",
            "minItems": 2,
            "maxItems": 2,
        },
        "prior": _refer("prior"),
        "phase": {"description": "The phase from which it is estimated; 0 holds it.", "type": "integer"},
        "integrate": {"description": "Integrate it out, as a random effect.", "type": "boolean"},
        "by": {"description": "The axes, groups or epochs along which it varies.", **_TEXTS},
        "column": {"description": "The table's column of values; a list is summed.", **_TEXTS},
        "deviations": _refer("deviations"),
    }
    table = _keys(TYPES["data"][""])["properties"]
    return {
        "type": ["number", "string", "object"],
        "properties": own | table,
        "additionalProperties": _refer("number"),
    }


def _family(family: str) -> Schema:
    types = TYPES[family]
    if "" in types:
        only = _keys(types[""])
        if family == "season":
            only["properties"]["name"] = {"type": "string"}
        if family in ("projection", "initial"):  # these also take addresses in quotes
            only["patternProperties"] = {r"\.": {}}
        return only
    names = [{"const": name, "description": summary_of(cls)} for name, cls in types.items()]
    cases = [
        {
            "if": {"properties": {"type": {"const": name}}, "required": ["type"], "type": "object"},
            "then": _keys(cls),
        }
        for name, cls in types.items()
    ]
    return {"type": ["object", "string"], "properties": {"type": {"oneOf": names}}, "allOf": cases}


def _keys(cls: type[Component]) -> Schema:
    properties: Schema = {name: {"description": key.about, **_key(key)} for name, key, _ in keys_of(cls)}
    if cls.type_name:
        properties["type"] = {}
    if cls.has_section:
        properties["extends"] = {
            "description": "Another table of this section, to start from.",
            "type": "string",
        }
    return {"description": summary_of(cls), "properties": properties, "additionalProperties": False}


def _key(key: Key) -> Schema:
    if isinstance(key, Number):
        return _named(_refer("number")) if key.named else {"allOf": [_refer("number")]}
    if isinstance(key, Part):
        return (
            {"anyOf": [_TEXTS, _named(_refer(key.family))]} if key.many else {"allOf": [_refer(key.family)]}
        )
    if isinstance(key, Labels):
        return _TEXTS
    assert isinstance(key, Setting)
    one: Schema = {"enum": list(key.choices)} if key.choices else {}
    if key.kind in _JSON_TYPES:
        one["type"] = _JSON_TYPES[key.kind]
    if key.pair:
        return {"type": "array", "items": one, "minItems": 2, "maxItems": 2}
    others = [{"type": "array", "items": one}] * key.many + [{"type": "object"}] * key.or_table
    return {"anyOf": [one, *others]} if others else one
