"""Describes Koura's interface as plain data, and finds where one description breaks another."""

import enum
import inspect
import json
import typing
from pathlib import Path

import attrs
from support.command import koura_command

import koura
import koura.importers.casal2
import koura.plugin
from release import adapter

REQUIRED = "(required)"
# Lists to which entries may be added anywhere. In any other, such as `positional`, order matters.
_SETS = ("choices", "spellings", "varies_by")
# What may be turned on, but not off.
_ABILITIES = ("many", "closed_form", "by_name", "more_positional", "more_named")
_ALONE = ("apply", "score", "on")


def describe():
    return json.loads(
        json.dumps(
            {"python": python(), "commands": commands(), "keys": keys(), "exports": exports(), "file": file()}
        )
    )


def python():
    names = {f"{m.__name__}.{name}": getattr(m, name) for m in (koura, koura.plugin) for name in m.__all__}
    names["koura.importers.casal2.import_casal2"] = koura.importers.casal2.import_casal2
    if "testing" in dir(koura):
        names |= {f"koura.testing.{name}": getattr(koura.testing, name) for name in koura.testing.__all__}
    found = {}
    for name, item in names.items():
        found[name] = (
            _class(item) if inspect.isclass(item) else call(item) if inspect.isfunction(item) else {}
        )
        result = item.__annotations__.get("return") if inspect.isfunction(item) else None
        result = item.__globals__.get(result) if isinstance(result, str) else result
        if (
            inspect.isclass(result)
            and result.__module__.startswith("koura.")
            and result not in names.values()
        ):
            found[name]["result"] = {"members": _class(result)["members"]}
    if "koura.Estimated" in names:
        found["koura.Estimated"] = call(koura.Estimated)
    for name, cls in adapter.key_classes().items():
        found[f"koura.plugin.{name}"]["details"] = call(cls)
    problem = typing.get_type_hints(koura.InputError.__init__)["problems"]
    found["koura.InputError"]["problem"] = {"members": _class(problem)["members"]}
    found["koura.InputError"]["members"] = {name: {} for name in vars(koura.InputError())}
    return found


def exports():
    """By module and class, each component's type and ways of use. Its arguments are its keys."""
    return {
        module: {
            name: {"type": cls.type_name, "members": {one: {} for one in _ALONE if hasattr(cls, one)}}
            for name, cls in classes.items()
        }
        for module, classes in adapter.exported_components().items()
    }


def _class(cls):
    names = {*dir(cls), *(name for base in cls.__mro__ for name in inspect.get_annotations(base))}
    members = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    found = {"members": {name: call(m) if callable(m) else {} for name, m in members.items()}}
    return found | ({"call": call(cls)} if attrs.has(cls) else {})


def call(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in method
        return {}
    given = [p for p in listed if p.name != "self" and not p.name.startswith("_")]
    return {
        "positional": [p.name for p in given if p.kind <= p.POSITIONAL_OR_KEYWORD],
        "more_positional": any(p.kind == p.VAR_POSITIONAL for p in given),
        "more_named": any(p.kind == p.VAR_KEYWORD for p in given),
        "arguments": {
            p.name: {"default": _plain(p.default), "by_name": p.kind != p.POSITIONAL_ONLY}
            if p.default is not attrs.NOTHING
            else {"default": "(none)", "by_name": True}
            for p in given
            if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        },
    }


def commands(command=None, name="koura"):
    command = command or adapter.command_line()
    found = {name: {"positional": [], "arguments": {}}}
    for one in command.params:
        label = one.name if one.param_type_name == "argument" else max(one.opts, key=len)
        about = {"default": REQUIRED if one.required else _plain(one.default)}
        about["many"] = bool(one.multiple or one.nargs == -1)
        if one.param_type_name == "argument":
            found[name]["positional"].append(label)
            found[name]["arguments"][label] = about
        else:
            for spelling in (*one.opts, *one.secondary_opts):
                values = 0 if one.is_flag else one.nargs
                found[name]["arguments"][spelling] = about | {"takes": values, "spellings": one.opts}
    for inner, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{name} {inner}")
    return found


def keys():
    return {
        f"{family} {name}".strip(): {"arguments": {key: _key(*about) for key, *about in declared}}
        for (family, name), declared in adapter.component_keys().items()
    }


def _key(key, default):
    written = getattr(key, "written_default", None)
    found = {"default": REQUIRED if default is attrs.NOTHING else _plain(written or default)}
    details = ("choices", "varies_by", "many", "closed_form", "family", "axis", "named", "pair", "usual")
    found |= {name: _plain(getattr(key, name)) for name in details if getattr(key, name, None)}
    if hasattr(key, "valid") and key.valid != koura.plugin.Range():
        found["valid"] = attrs.astuple(key.valid)
    return found


def file():
    """The keys that belong to no component: those at the top, of any number, and of a scenario."""
    schema = json.loads(koura_command("describe", "--schema").out)
    tables = {
        "top": schema,
        "number": schema["definitions"]["number"],
        "scenario": schema["properties"]["scenario"]["additionalProperties"],
    }
    return {name: {key: {} for key in table["properties"]} for name, table in tables.items()}


def _plain(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, enum.Enum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path):
        return value.as_posix()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return _plain(attrs.asdict(value)) if attrs.has(type(value)) else f"({type(value).__name__})"


def breaks(old, new, place=""):
    """Yields (place, cause) wherever something that worked with `old` would fail or differ with `new`."""
    for name, was in old.items():
        at = f"{place}/{name}".lstrip("/")
        if not isinstance(was, dict) or (name == "default" and not place.endswith(("arguments", "members"))):
            if not _still_holds(name, was, new.get(name)):
                yield at, f"was {was!r}, and is {new.get(name)!r}"
        elif name not in new:
            yield at, "is gone"
        else:
            yield from breaks(was, new[name], at)
    if place.endswith("/arguments"):
        for name in new.keys() - old.keys():
            if new[name]["default"] == REQUIRED:
                yield f"{place}/{name}", "is new, and has no default"


def _still_holds(name, was, now):
    if name in _SETS:
        return set(was) <= set(now) if now else name == "choices" or not was
    if name in _ABILITIES:
        return now or not was
    if name == "positional":
        return now is not None and now[: len(was)] == was
    if name == "valid":  # (lower, upper, whether each is open)
        return now is None or (
            (now[0], now[2]) <= (was[0], was[2]) and (-now[1], now[3]) <= (-was[1], was[3])
        )
    if name == "default":
        return was == REQUIRED or (was == now and isinstance(was, bool) == isinstance(now, bool))
    return was == now
