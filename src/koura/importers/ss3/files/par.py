"""The .par file, whose values replace those of the control file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from koura.errors import Problems
from koura.importers.draft import Place
from koura.importers.ss3.files.control import SOLVED, Control
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.starter import Starter
from koura.importers.ss3.files.stream import lines_of, number_in, text_of

_LABEL = re.compile(r"#\s*(\w+)(?:\[\d+\])?:\s*")
_RENAMED = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
_ADVICE = (
    "it is from another version of the model. Remove it, or start from the control file with --control-values"
)


def apply_estimates(path: Path, control: Control, starter: Starter) -> list[str]:
    """Gives the names of the fixed values that the two files dispute. Those are as starter.ss chooses."""
    found, problems, disputed = _read(path), Problems(), []

    def values(label: str, count: int) -> list[float]:
        place, given = found.get(label, (Place(str(path), None, label), []))
        if count and len(given) != count:
            problems.add(
                place.problem(f"has {len(given)} values where the control file has {count}: {_ADVICE}")
            )
        return given if len(given) == count else [0.0] * count

    def chosen(name: str, phase: int, own: float, given: float) -> float:
        if starter.is_active(phase) or math.isclose(own, given, rel_tol=1e-5, abs_tol=1e-8):
            return given
        disputed.append(name)
        return given if starter.reads_estimates else own

    derived = [one.lines["q"] for one in control.catchabilities.values() if one.floats or one.link in (2, 4)]
    derived += [line for line in control.fishing.rates.values() if line.phase >= SOLVED]

    def fill(label: str, lines: Sequence[Line]) -> None:
        for line, value in zip(lines, values(label, len(lines)), strict=True):
            line.value = value if line in derived else chosen(line.name, line.phase, line.value, value)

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
        for year, value in zip(stretch.years, values(label, len(stretch.years)), strict=True):
            own = recruitment.deviations[year]
            recruitment.deviations[year] = chosen("recruitment deviations", stretch.phase, own, value)
    series = [
        (f"deviations of {line.name}", line.variation.deviation_phase, line.variation.deviations)
        for line in control.lines
        if line.variation
    ]
    series += [
        ("selectivity deviations", int(surface.settings[8]), surface.deviations)
        for surface in control.selectivities.surfaces
    ]
    pooled = iter(values("parm_dev", sum(len(one) for *_, one in series)))
    for name, phase, one in series:
        one[:] = [chosen(name, phase, own, next(pooled)) for own in one]
    problems.raise_any()
    return list(dict.fromkeys(disputed))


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
