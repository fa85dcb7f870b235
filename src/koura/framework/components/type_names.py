"""Who holds a name when a plugin and Koura both want it.

A plugin must keep working when Koura gains a type of the same name, so it holds any name that was free when
its family was opened to plugins.
"""

from typing import Any

_NEVER_FREE = {
    "curve": (
        *("double_exponential", "double_normal", "exponential", "increasing", "inverse_logistic"),
        *("knife_edge", "logistic", "logistic_producing", "mean_over_lengths", "mean_power", "normal"),
        *("piecewise", "power", "product", "saturation", "splice", "switch", "values"),
    ),
    "prior": ("beta", "gamma", "log_uniform", "lognormal", "normal", "uniform"),
    "process": (
        *("ageing", "fishing", "growth", "maturation", "migration", "natural_mortality", "process_error"),
        *("production", "recruitment", "removal", "settlement"),
    ),
    "rule": ("constant_catch", "constant_exploitation", "plateau", "status_gradient", "status_threshold"),
}


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("koura.")


def unpublished(component: Any, name: str) -> Any:
    """A method of Koura's own classes that plugins are not told of, and whose name one may use itself."""
    owner = next(kind for kind in type(component).__mro__ if is_built_in(kind) and name in vars(kind))
    return vars(owner)[name].__get__(component)


def plugin_may_hold(family: str, type_name: str) -> bool:
    return family in _NEVER_FREE and type_name not in _NEVER_FREE[family]
