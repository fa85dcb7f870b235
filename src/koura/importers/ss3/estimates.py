"""Parameter lines as fixed numbers, or as estimates with their bounds, priors and phases."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs

from koura.importers.draft import Draft, Place
from koura.importers.ss3.files.folder import Files
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.terms import Amount, Term, tidy

NORMAL = 6
_SYMMETRIC_BETA, _BETA, _LOGNORMAL, _MEAN_LOGNORMAL, _GAMMA = range(1, 6)
_MARGIN = 1e-4  # by which a beta prior reaches past the bounds
_SOFT = 0.001  # the weight of a soft bound


@attrs.define
class Estimates:
    """A number that several keys use, or that a formula names, is written under [parameter]."""

    draft: Draft
    files: Files
    with_priors: bool = True
    _written: dict[str, Any] = attrs.field(factory=dict)
    _lines: dict[str, Line] = attrs.field(factory=dict)
    _origins: dict[str, Place] = attrs.field(factory=dict)
    _soft: dict[str, dict[str, Any]] = attrs.field(factory=dict)

    def is_active(self, phase: int) -> bool:
        return self.files.starter.is_active(phase)

    def is_estimated(self, line: Line) -> bool:
        return self.is_active(line.phase) and line.lower < line.upper

    def define(self, label: str, origin: Place, written: Any, owner: object = None) -> Term:
        name = self.draft.name("parameter", label, owner)
        self._written[name], self._origins[name] = written, origin
        return Term(f"parameter.{name}", (name,))

    def base(self, line: Line) -> Amount:
        """Before it varies in time."""
        if not self.is_estimated(line):
            return line.value
        label = f"{line.name}_base" if line.variation else line.name
        name = self.draft.name("parameter", label, line)
        if name not in self._lines:
            self._lines[name] = line
            self.define(label, line.place, self._estimate(line, name), line)
        return Term(f"parameter.{name}", (name,))

    def plain(self, line: Line) -> dict[str, Any]:
        """Its start, bounds and phase."""
        start = min(max(line.value, line.lower), line.upper)
        if start != line.value:
            self.draft.note(
                f"{line.name} starts at its bound, {start:g}, since {line.value:g} lies beyond it."
            )
        return {
            "start": start,
            "bounds": [line.lower, line.upper],
            "phase": line.phase if line.phase > 1 else None,
        }

    def prior_of(self, line: Line, soft: float = 0.0) -> dict[str, Any] | None:
        kind = line.prior * self.with_priors
        if kind and line.prior_sd <= 0:
            self.draft.refuse(line.place, f"the prior of {line.name} needs an sd above zero")
            return None
        return self._beta(line, kind, soft) if kind <= _BETA else self._prior(line, kind)

    def write(self, tree: dict[str, Any]) -> dict[str, Any]:
        """The tree with its terms as text, and the [parameter] table that they need."""
        uses = Counter(_names(tree))
        for name in (waiting := list(uses)):
            for inner in _names(self._written[name]):
                waiting += [inner] * (inner not in uses)
                uses[inner] += 1
        for name, prior in self._soft.items():
            if name in uses:
                uses[name] += 1
                bound = {"type": "prior", "of": f"parameter.{name}", "prior": prior}
                tree.setdefault("penalty", {})[f"{name}_soft_bounds"] = bound
        in_place: set[str] = set()
        plain = self._plain(tree, uses, in_place)
        named = {
            name: self._plain(written, uses, in_place)
            for name, written in self._written.items()
            if name in uses
        }
        plain["parameter"] = {name: written for name, written in named.items() if name not in in_place}
        self.draft.origins |= {f"parameter.{name}": self._origins[name] for name in plain["parameter"]}
        used = {line for name, line in self._lines.items() if name in uses}
        for line in self.files.control.lines:
            if self.is_estimated(line) and line not in used:
                self.draft.leave_out(
                    line.place, f"{line.name} is not estimated, since no fitted data depend on it"
                )
        return plain

    def _plain(self, node: Any, uses: Counter[str], in_place: set[str]) -> Any:
        if isinstance(node, dict):
            plain = {
                key: self._plain(inner, uses, in_place) for key, inner in node.items() if inner is not None
            }
            return plain.pop("value") | plain if isinstance(plain.get("value"), dict) else plain
        if isinstance(node, list | tuple):
            return [self._plain(inner, uses, in_place) for inner in node]
        if not isinstance(node, Term):
            return tidy(node) if isinstance(node, float) else node
        name = node.text.removeprefix("parameter.")
        line = self._lines.get(name)
        if line and uses[name] == 1 and node.valid[0] <= line.lower and line.upper <= node.valid[1]:
            in_place.add(name)
            return self._plain(self._written[name], uses, in_place)
        return node.text

    def _estimate(self, line: Line, name: str) -> dict[str, Any]:
        files, kind = self.files, line.prior * self.with_priors
        soft = _SOFT * (
            files.starter.soft_bounds and line.phase > 0 and line in files.control.selectivities.lines
        )
        prior = self.prior_of(line, soft)
        if soft and kind > _BETA:
            self._soft[name] = self._beta(line, 0, soft) or {}
        return self.plain(line) | {"prior": prior}

    def _beta(self, line: Line, kind: int, soft: float) -> dict[str, Any] | None:
        a = b = 1 + soft + line.prior_sd * (kind == _SYMMETRIC_BETA)
        if kind == _BETA:
            mean = (line.prior_mean - line.lower) / (line.upper - line.lower)
            total = (line.prior_mean - line.lower) * (line.upper - line.prior_mean) / line.prior_sd**2 - 1
            a, b = total * mean + soft, total * (1 - mean) + soft
        reach = [line.lower - _MARGIN, line.upper + _MARGIN]
        return {"type": "beta", "a": a, "b": b, "range": reach} if kind or soft else None

    def _prior(self, line: Line, kind: int) -> dict[str, Any] | None:
        mean, sd = line.prior_mean, line.prior_sd
        if kind == NORMAL:
            return {"type": "normal", "mean": mean, "sd": sd}
        if line.lower < 0 or (line.lower == 0 and kind != _GAMMA):
            self.draft.refuse(line.place, f"the prior of {line.name} needs a lower bound above zero")
            return None
        if kind == _GAMMA:
            return {"type": "gamma", "shape": (mean / sd) ** 2, "rate": mean / sd**2}
        # Stock Synthesis leaves out the density's factor 1 / x, which is the same as moving its median.
        return {
            "type": "lognormal",
            "median": math.exp(mean + sd**2 / (1 if kind == _LOGNORMAL else 2)),
            "sd": sd,
        }


def _names(node: Any) -> Iterator[str]:
    if isinstance(node, Term):
        yield from node.names
    elif isinstance(node, dict | list | tuple):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from _names(inner)
