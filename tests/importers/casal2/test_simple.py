"""Koura against the log that Casal2 v22.09 wrote for its hake example, which is read where it lies.

The log prints six significant figures, for results and for the estimates at which Koura is evaluated. A
result may differ by its own rounding plus the effect of theirs, and no more. -s shows the differences.
"""

import re

import attrs
import numpy as np
import pytest
from support.casal2 import multinomial_constant, results

import koura
from koura.estimators.mode import find_mode
from koura.importers.casal2 import import_casal2

COMPOSITIONS = ("chatTANage", "chatOBSwst", "chatOBSest")
SPELLINGS = {
    r"process\[(\w+)\]\.b0": r"process.\1.B0",
    r"process\[(\w+)\]\.recruitment_multipliers\{(\d+)\}": r"process.\1.strength.\2",
    r"catchability\[chatTANq\]\.q": "observation.chatTANbiomass.q",
    r"selectivity\[(\w+)\]\.mu": r"curve.\1.peak",
    r"selectivity\[(\w+)\]\.sigma_l": r"curve.\1.left",
    r"selectivity\[(\w+)\]\.sigma_r": r"curve.\1.right",
}


def in_koura(address):
    return next(found.expand(new) for old, new in SPELLINGS.items() if (found := re.fullmatch(old, address)))


@pytest.fixture(scope="module")
def log(external):
    """For each report's name, the words of each line of each time that it was printed."""
    reports = {}
    text = (external / "casal2_simple" / "estimate.log").read_text(encoding="utf-8")
    for name, body in re.findall(r"^\*\w+\[(\w+)\]\s*\n(.*?)^\*end", text, re.M | re.S):
        reports.setdefault(name, []).append([line.split() for line in body.splitlines() if line.strip()])
    return reports


@pytest.fixture(scope="module")
def model(external, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hake")
    return koura.load(import_casal2(external / "casal2_simple" / "config.csl2", folder).path)


@pytest.fixture(scope="module")
def estimates(model, log):
    _, names, values = log["estimate_value"][0]
    by_name = dict(zip(map(in_koura, names), map(float, values), strict=True))
    assert sorted(by_name) == sorted(estimate.name for estimate in model.estimates)
    return np.array([by_name[estimate.name] for estimate in model.estimates])


@pytest.fixture(scope="module")
def found(model, estimates):
    return results(model, estimates)


@pytest.fixture(scope="module")
def scores(log):
    return {name: float(value) for name, value in log["obj"][0][1:]}


def column(log, name, header):
    lines = log[name][0]
    top = next(at for at, line in enumerate(lines) if line[0] == "year")
    return np.array([float(line[lines[top].index(header)]) for line in lines[top + 1 :]])


def rounding(printed):
    """Half a unit in the sixth figure."""
    return 5e-6 * 10 ** np.floor(np.log10(np.maximum(np.abs(printed), 1e-9)))


@pytest.fixture(scope="module")
def agree(model, estimates, found):
    nudged = [results(model, estimates + step) for step in np.diag(rounding(estimates))]

    def check(what, pick, printed):
        ours, printed = np.ravel(pick(found)), np.ravel(printed)
        allowed = rounding(printed) + sum(np.abs(np.ravel(pick(other)) - ours) for other in nudged)
        gap = np.abs(ours - printed)
        relative = (gap / np.maximum(np.abs(printed), 1e-9)).max()
        print(f"\n{what}: {len(gap)} values, within {gap.max():.1e}, or {relative:.1e} of themselves")
        np.testing.assert_array_less(gap, allowed)

    return check


def constants(log, name):
    if name not in COMPOSITIONS:
        return 0.0
    rows = len(set(column(log, name, "year")))
    size, observed = (
        column(log, name, header).reshape(rows, -1) for header in ("adjusted_error", "observed")
    )
    return multinomial_constant(size[:, 0], observed)


def test_numbers_at_age(agree, log):
    printed = np.array([report[-1][1:] for report in log["partition_step1"]], dtype=float)
    agree("Numbers at age in the first year", lambda found: found["ends"][0][0], printed[0])
    agree("Numbers at age in every year", lambda found: found["ends"][0], printed)


def test_spawning_biomass(agree, found, log):
    printed = [float(line[1]) for line in log["biomass_t1"][0] if line[0].isdigit()]
    agree("SSB", lambda found: found["measures"]["biomass_t1"], printed)
    assert found["B0"] == pytest.approx(52583, rel=1e-12)


@pytest.mark.parametrize("name", ["chatTANbiomass", *COMPOSITIONS])
def test_expected_values_and_terms(agree, log, scores, name):
    agree(f"Expected {name}", lambda found: found["expected"][name], column(log, name, "expected"))
    printed = [score for label, score in scores.items() if label.startswith(f"observation->{name}->")]
    constant = constants(log, name)
    agree(f"Terms of {name}", lambda found: found["scores"][name] + constant, printed)


def test_each_prior(agree, model, estimates, found, scores):
    def priors(found):
        pairs = zip(model.estimates, found["values"], strict=True)
        return [float(one.prior.score(value)) if one.prior else 0.0 for one, value in pairs]

    printed = {in_koura(label.split("->")[2]): v for label, v in scores.items() if label.startswith("prior")}
    agree("Priors", priors, [printed[one.name] for one in model.estimates])
    in_objective = sum(term for label, term in found["terms"].items() if label.startswith("prior"))
    assert in_objective == pytest.approx(sum(priors(found)))


def test_each_penalty(agree, scores):
    labels = {
        "penalty.YCS_average_1": "additional_prior->YCS_average_1",
        "penalty.smooth_YCS": "additional_prior->smooth_YCS",
        "shortfall.instant_mort": "penalty->CatchMustBeTaken1",
    }
    agree(
        "Penalties",
        lambda found: [found["terms"][own] for own in labels],
        [*map(scores.get, labels.values())],
    )


def test_the_total_that_the_model_asserts(external, found, log):
    asserted = re.search(r"value (\S+)", (external / "casal2_simple" / "report.csl2").read_text())[1]
    ours, constant = sum(found["terms"].values()), sum(constants(log, name).sum() for name in COMPOSITIONS)
    print(f"\nTotal: {ours:.9f} + {constant:.9f} = {ours + constant:.9f}, against {asserted}")
    assert ours + constant == pytest.approx(float(asserted), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("B0", "q", "curve", "strength"),
    [(75000, 0.1, (8, 4, 15), 1), (30000, 0.3, (5, 2, 30), 1), (200000, 0.02, (15, 20, 100), 0.3)],
)
def test_a_fit_from_elsewhere_reaches_the_same_mode(model, estimates, B0, q, curve, strength):
    given = {"B0": B0, "q": q, **dict(zip(("peak", "left", "right"), curve, strict=True))}
    start = np.array([given.get(one.name.rpartition(".")[2], strength) for one in model.estimates], float)
    mode = find_mode(attrs.evolve(model.target(), start=start))
    reached = mode.values[mode.names.index("process.Recruitment.B0")]
    print(
        f"\nB0 from {B0}: {reached:.2f}; all estimates within {np.abs(mode.values / estimates - 1).max():.1e}"
    )
    assert mode.converged
    assert reached == pytest.approx(52583, rel=0.002)
    np.testing.assert_allclose(mode.values, estimates, rtol=1e-4)
