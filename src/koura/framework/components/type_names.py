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
    "increment": ("exponential", "inverse_logistic", "linear", "schnute"),
    "likelihood": (
        *("adjusted_lognormal", "binomial", "damped_lognormal", "dirichlet", "dirichlet_multinomial"),
        *("lognormal", "lognormal_proportions", "multinomial", "negative_binomial", "normal", "poisson"),
        *("log_student_t", "robust_normal", "student_t", "weighted_normal"),
    ),
    "measure": (
        *("advised_catch", "biomass", "catch", "catch_not_taken", "harvest_rate", "mean_f", "numbers"),
        *("overfishing_limit", "ratio", "recruits", "relative", "spr", "surplus_production"),
        *("blend", "value", "without_fishing"),
    ),
    "observation": (
        *("ages_at_length", "catch", "catch_rate", "cpue", "discard_fraction", "effort_experiment", "index"),
        *("mean_size", "mean_size_at_age", "numbers_at_age", "numbers_at_size", "pre_recruit", "proportion"),
        *("proportions_at_age", "proportions_at_size", "recapture_shares", "recapture_sizes"),
        *("settlement_index", "sex_ratio", "tag_increments", "tag_recaptures"),
    ),
    "prior": ("beta", "gamma", "log_uniform", "lognormal", "normal", "uniform"),
    "process": (
        *("ageing", "fishing", "growth", "maturation", "migration", "natural_mortality", "process_error"),
        *("production", "recruitment", "removal", "settlement"),
    ),
    "rule": ("constant_catch", "constant_exploitation", "plateau", "status_gradient", "status_threshold"),
    "stock_recruit": ("beverton_holt", "hockey_stick", "levelled_beverton_holt", "ricker", "shepherd"),
}


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("koura.")


def unpublished(component: Any, name: str) -> Any:
    """A method of Koura's own classes that plugins are not told of, and whose name one may use itself.

    A flag needs no such care if it is read from the class, which a key of its name does not hide.
    """
    owner = next(kind for kind in type(component).__mro__ if is_built_in(kind) and name in vars(kind))
    return vars(owner)[name].__get__(component)


def plugin_may_hold(family: str, type_name: str) -> bool:
    return family in _NEVER_FREE and type_name not in _NEVER_FREE[family]
