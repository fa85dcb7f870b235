import numpy as np
import pytest

from koura.errors import InputError
from koura.preparation.cpue.terms import parse_formula, term_name

pytestmark = pytest.mark.quick


def test_terms_expand_and_keep_their_order():
    response, terms = parse_formula("catch / `pot lifts` ~ C(year) * area + poly(log(depth), 2) - 1")
    assert list(map(term_name, terms)) == ["C(year)", "area", "C(year):area", "poly(log(depth), 2)"]
    assert response.compute({"catch": np.array([6.0]), "pot lifts": np.array([4.0])}) == [1.5]
    assert terms[-1][0].columns == ("depth",)


def test_arithmetic_follows_the_usual_rules():
    _, ((factor,),) = parse_formula("y ~ I(-x**2 + sqrt(x) / 4)")
    assert factor.compute({"x": np.array([4.0])}) == [-15.5]


@pytest.mark.parametrize(
    "term",
    [
        "open('MARK', 'w')",
        "I(open('MARK', 'w'))",
        "{open('MARK', 'w')}",
        "C(year, open('MARK', 'w'))",
        "poly(depth, degree=open('MARK', 'w'))",
        "I(depth.tofile('MARK'))",
        "I([open('MARK', 'w') for x in depth])",
        "I((lambda: open('MARK', 'w'))())",
        "np.log(depth)",
        "log(depth, out=depth)",
        "I(depth[0])",
    ],
)
@pytest.mark.parametrize("template", ["cpue ~ C(year) + TERM", "TERM ~ C(year)"])
def test_a_formula_cannot_run_code(term, template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="formula"):
        parse_formula(template.replace("TERM", term))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("C(year)", "response ~ terms"),
        ("log(cpue) ~ C(year)", "takes its logarithm"),
        ("cpue ~ C(year) +", "cannot be read"),
        ("cpue ~ C(year) + (1 | vessel)", "random effects"),
        ("cpue ~ C(year) | vessel", "random effects"),
        ("catch ~ C(year) + offset(log(pots))", "catch / effort"),
        ("cpue ~ C(year) + bs(depth, df=2)", "from 3 to 20"),
        ("cpue ~ (a + b)**99", "at most 5"),
        ("cpue ~ C(year) + 2:depth", "names no column"),
    ],
)
def test_mistakes_are_explained(formula, cause):
    with pytest.raises(InputError, match=cause):
        parse_formula(formula)
