"""Components: frozen classes whose fields are the keys of a table in the model file."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import attrs

from koura.framework.components.grid import Grid
from koura.framework.components.resolver import Resolver
from koura.framework.components.type_names import is_built_in, plugin_may_hold

FAMILIES: dict[str, type["Component"]] = {}
TYPES: dict[str, dict[str, type["Component"]]] = {}
HIDDEN: dict[tuple[str, str], type["Component"]] = {}  # built-in types whose names plugins hold


@attrs.frozen(kw_only=True, eq=False, slots=False)  # with slots, subclasses would pickle `address` alone
class Component:
    """The base of everything that a model file declares."""

    family: ClassVar[str]
    type_name: ClassVar[str] = ""
    # Whether [family.NAME] declares one by name; otherwise it is only ever written in place.
    has_section: ClassVar[bool] = False
    # Whether [family] is a single table, which is read last and only if it is written.
    stands_alone: ClassVar[bool] = False
    # Whether one that nothing refers to has no effect, and so earns a warning.
    must_be_used: ClassVar[bool] = False
    # Whether it reads more than one stretch of time, and so gives its parts their values itself.
    bound_late: ClassVar[bool] = False
    # Whether `resolve` asks only about the axes, and must run even where there is no model.
    resolves_alone: ClassVar[bool] = False

    address: str = ""

    @property
    def name(self) -> str:
        return self.address.rpartition(".")[2]

    @classmethod
    def expand(cls, written: Any) -> Any:
        """Turns a family's short spelling into its full table."""
        return written

    def resolve(self, resolver: Resolver) -> Self:
        """Reads data and looks up names, once, at loading. Numeric keys have no values yet."""
        return self

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        """Yields (key, cause) for each fault, with numeric keys holding their start values in numpy."""
        yield from ()

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        """Like `check`, for what is allowed but may mislead. Asked at the start values and at the mode."""
        yield from ()

    def known_keys(self) -> Iterator[tuple[Any, str]]:
        """Yields each numeric key, as it is before binding, that must not be estimated, and why."""
        yield from ()


C = TypeVar("C", bound=Component)


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
def component(type_name: str | None = None, *, family: str | None = None) -> Callable[[type[C]], type[C]]:
    """Makes a class a component, which model files then choose with `type = "<type_name>"`.

    `family` starts a new kind of component. The type "" is a family's only member, and needs no `type`
    key. A class with no type name is abstract.
    """

    def register(cls: type[C]) -> type[C]:
        cls = attrs.frozen(kw_only=True, eq=False, slots=False)(cls)
        if family:
            cls.family = family
            FAMILIES[family] = cls
            TYPES.setdefault(family, {})
        if type_name is not None:
            _require_methods(cls)
            cls.type_name = type_name
            TYPES[cls.family][type_name] = _holder_of_name(cls)
        return cls

    return register


def _holder_of_name(cls: type[Component]) -> type[Component]:
    family, name = cls.family, cls.type_name
    taken = TYPES[family].get(name)
    if not taken or (taken.__module__, taken.__qualname__) == (cls.__module__, cls.__qualname__):
        return cls
    if is_built_in(taken) == is_built_in(cls) or not plugin_may_hold(family, name):
        raise ValueError(f"{taken.__module__} already has a {family} called {name!r}")
    plugin, HIDDEN[family, name] = (cls, taken) if is_built_in(taken) else (taken, cls)
    return plugin


def _require_methods(cls: type) -> None:
    """Refuses a class that has left a method of its base abstract."""
    lacking = []
    for name in dir(cls):
        if getattr(method := getattr(cls, name, None), "__isabstractmethod__", False) and method:
            arguments = ", ".join(inspect.signature(method).parameters)
            lacking.append(f"`{name}({arguments})`: {inspect.getdoc(method) or ''}")
    if lacking:
        raise TypeError(f"{cls.__name__} must define {' And '.join(lacking)}")


def require_shape(owner: Component, method: str, found: Any, **axes: int) -> Any:
    """What a user's method returned. An array of another shape would broadcast to a wrong answer."""
    if (shape := getattr(found, "shape", None)) != tuple(axes.values()):
        wanted = ", ".join(f"{count} {axis}{'s' * (count != 1)}" for axis, count in axes.items())
        given = f"a {type(found).__name__}" if shape is None else f"one of shape {shape}"
        raise ValueError(f"{type(owner).__name__}.{method} must return an array of [{wanted}], not {given}")
    return found
