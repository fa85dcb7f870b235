"""The base of each family of components, and how they declare their keys."""

import koura.framework.compiling.settings  # noqa: F401  (so that a component alone also works in float64)
