"""The .par file, whose values replace those of the control file."""

import re
from collections.abc import Sequence
from pathlib import Path

from koura.errors import Problems
from koura.importers.draft import Place
from koura.importers.ss3.files.control import Control
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.stream import lines_of, number_in, text_of

_LABEL = re.compile(r"#\s*(\w+)(?:\[\d+\])?:\s*")
_RENAMED = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
_ADVICE = (
    "it is from another version of the model. Remove it, or start from the control file with --control-values"
)


def apply_estimates(path: Path, control: Control) -> None:
    found, problems = _read(path), Problems()

    def values(label: str, count: int) -> list[float]:
        place, given = found.get(label, (Place(str(path), None, label), []))
        if count and len(given) != count:
            problems.add(
                place.problem(f"has {len(given)} values where the control file has {count}: {_ADVICE}")
            )
        return given if len(given) == count else [0.0] * count

    def fill(label: str, lines: Sequence[Line]) -> None:
        for line, value in zip(lines, values(label, len(lines)), strict=True):
            line.value = value

    recruitment = control.recruitment
    fill("MGparm", control.biology.lines)
    fill("SRparm", recruitment.lines)
    fill("init_F", list(control.fishing.initial.values()))
    fill("F_rate", list(control.fishing.rates.values()))
    fill("Q_parm", control.catchability_lines)
    fill("selparm", control.selectivities.lines)
    fill("TG_parm", control.tag_lines)
    stretches = {
        "recdev_early": recruitment.early,
        "recdev": recruitment.main,
        "Fcast_recruitments": recruitment.late,
    }
    for label, stretch in stretches.items():
        recruitment.deviations |= zip(stretch.years, values(label, len(stretch.years)), strict=True)
    series = [line.variation.deviations for line in control.lines if line.variation]
    series += [surface.deviations for surface in control.selectivities.surfaces]
    pooled = iter(values("parm_dev", sum(map(len, series))))
    for one in series:
        one[:] = [next(pooled) for _ in one]
    problems.raise_any()


def _read(path: Path) -> dict[str, tuple[Place, list[float]]]:
    found: dict[str, tuple[Place, list[float]]] = {}
    label = ""
    for number, line in enumerate(lines_of(text_of(path)), start=1):
        if named := _LABEL.fullmatch(line):
            label = _RENAMED.get(named[1], named[1])
        place = Place(str(path), number, label)
        for word in line.partition("#")[0].split():
            if (value := number_in(word)) is None:
                raise place.error(f"{word[:40]!r} is not a number")
            found.setdefault(label, (place, []))[1].append(value)
    return found
