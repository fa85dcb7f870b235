"""Shell condition, the terminal moult, maturation at a moult, and growth from a table or a gamma."""

import numpy as np
import pytest
from scipy import stats
from support import prawns
from support.models import tiny_model, write_model

import koura
from koura.diagnostics.cutting import cut_model
from koura.framework.components.grid import Grid
from koura.processes.curves.binned import BinnedGamma
from koura.processes.curves.values import Values
from koura.processes.gamma_growth import GammaGrowth
from koura.processes.growth import Growth
from koura.processes.increments import LinearIncrement
from koura.processes.maturation import Maturation
from koura.runs.cautions import of_last_bin

# Every moult adds exactly 10, and so moves an animal up one bin.
ONE_BIN = {"per": "moult", "increment": LinearIncrement(sizes=(15, 35), first=10, second=10), "min_sd": 0.01}
EDGES = (10, 20, 30, 40)


def test_those_that_moult_have_new_shells_and_the_others_old_ones():
    process = Growth(**ONE_BIN, moult=Values(values=[0.8, 0.5, 0.1]), new_shell="new", old_shell="old")
    grid = Grid(sizes=EDGES, categories=("old", "other", "new"))
    after, _ = process.apply([[50, 20, 10], [10, 0, 0], [100, 40, 0]], grid)
    np.testing.assert_allclose(after[0], [[30, 30, 9], [2, 8, 0], [0, 120, 31]], atol=1e-12)


def test_animals_mature_only_at_a_moult_by_their_new_size_and_then_stop():
    maturation = Maturation(immature="young", mature="adult", probability=Values(values=[0, 0.25, 1]))
    process = Growth(**ONE_BIN, moult=Values(values=0.8), maturation=maturation, terminal="adult")
    after, _ = process.apply([[100, 50, 0], [7, 3, 0]], Grid(sizes=EDGES, categories=("young", "adult")))
    np.testing.assert_allclose(after[0], [[20, 10 + 60, 0], [7, 3 + 20, 40]], atol=1e-12)


def test_a_terminal_category_alone_stays_as_it_is():
    after, _ = Growth(**ONE_BIN, terminal="b").apply(
        [[5, 0, 0], [5, 0, 0]], Grid(sizes=EDGES, categories=("a", "b"))
    )
    np.testing.assert_allclose(after[0], [[0, 5, 0], [5, 0, 0]], atol=1e-12)


def test_a_gamma_increment_of_shape_one_is_exponential():
    process = GammaGrowth(increment=LinearIncrement(sizes=(15, 35), first=5, second=5), scale=5)
    after, _ = process.apply([1, 0, 0], Grid(sizes=EDGES))
    np.testing.assert_allclose(after.ravel(), [1 - np.exp(-1), np.exp(-1) - np.exp(-3), np.exp(-3)])


@pytest.mark.parametrize("tails", ["pool", "drop"])
def test_a_gamma_size_against_scipy_in_uneven_bins(tails):
    edges = np.array([0.2, 0.3, 0.5, 0.6, 1.0])
    increment = LinearIncrement(sizes=(0.4, 0.8), first=0.25, second=0.1)
    process = GammaGrowth(increment=increment, scale=0.08, distribution_of="size", out_of_range=tails)
    below = stats.gamma.cdf(edges[1:], 0.65 / 0.08, scale=0.08)
    shares = np.diff(below) / (below[-1] - below[0]) if tails == "drop" else np.diff([0, *below[1:-1], 1])
    np.testing.assert_allclose(process.apply([0, 1, 0, 0], Grid(sizes=edges))[0].ravel(), [0, *shares])


def test_a_binned_gamma_leaves_out_both_tails():
    shares = BinnedGamma(mean=10, cv=1, max_size=25).profile(Grid(sizes=EDGES)).by_bin.ravel()
    kept = np.array([np.exp(-1) - np.exp(-2), np.exp(-2) - np.exp(-2.5), 0])
    np.testing.assert_allclose(shares, kept / kept.sum())


def matrix_of(folder, table, **changes):
    return prawns.load(folder, changes, {"growth.csv": table}).system.processes["growth"].shares


def test_a_wide_table_in_any_order_is_scaled_to_sum_to_one(tmp_path):
    shares = matrix_of(tmp_path, "5+,from,3,2\n1,5+,0,0\n0.33,2,0.33,0.33\n0.5,3,0.5,0\n")
    np.testing.assert_allclose(shares.reshape(3, 3), [[1 / 3] * 3, [0, 0.5, 0.5], [0, 0, 1]])


def test_a_matrix_by_season_and_group_needs_none_for_those_that_never_moult(tmp_path):
    rows = "".join(
        f"{season},young,{start},{end},1\n" for season, end in (("wet", 5), ("dry", 3)) for start in (2, 3, 5)
    )
    shares = matrix_of(tmp_path, "season,stage,from,to,share\n" + rows)
    assert shares.shape == (1, 2, 1, 4, 3, 3)
    np.testing.assert_array_equal(shares[0, :, 0, 1, 0], [[0, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,2,3,5\n2,0.2,0,0\n3,0.7,0.3,0\n5,0.1,0.7,1\n", "row 2.*sum to 0.2, and not to 1"),
        ("from,2,3,5\n2,20,70,10\n3,0,30,70\n5,0,0,100\n", "not percentages"),
        ("from,2,3,5\n2,0.2,0.8,0\n5,0,0,1\n", "has no row from 3"),
        ("area,from,to,share\ninner,2,3,1\ninner,3,5,1\ninner,5,5,1\n", "has no row from 2 for outer"),
        ("from,2.5,4,6.5\n2,1,0,0\n3,0,1,0\n5,0,0,1\n", "one for each bin's lower edge: 2, 3, 5"),
        ("from,to,share\n2.5,3,1\n", "row 2, column from: is not an age or lower edge"),
        ("from,2,3,5\n2,1.2,-0.2,0\n3,0,1,0\n5,0,0,1\n", "row 2, column 3"),
        ("from,to,share\n2,3,0.5\n2,3,0.5\n3,5,1\n5,5,1\n", "row 3"),
        ("year,from,to,share\n2011,2,3,1\n2012,3,5,1\n2012,5,5,1\n", "one matrix serves them all"),
    ],
)
def test_a_faulty_matrix_is_refused(tmp_path, table, message):
    with pytest.raises(koura.InputError, match=message):
        matrix_of(tmp_path, table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"process.growth.old_shell": "young_hard"}, "as many categories in `old_shell`"),
        ({"process.growth.old_shell": ["young_hard", "young_soft"]}, "lists young_soft more than once"),
        (
            {"process.growth.old_shell": ["adult_hard", "young_hard"]},
            "young_soft into adult_hard, of another",
        ),
        ({"process.growth.terminal": "adult_soft"}, "become adult_hard and would then moult again"),
        ({"process.growth.maturation": "natural"}, "must name a process of type maturation"),
        (
            {"season.wet.steps": ["natural", "growth", "maturation", "recruitment"]},
            "out of the seasons' steps",
        ),
        ({"process.maturation.immature": "young_hard"}, "once moulted they are young_soft"),
        ({"process.growth.terminal": "young"}, "which `terminal` lists"),
        ({"process.maturation.probability.scale": 2}, "must lie from 0 to 1"),
        ({"process.growth.moult.scale": 2}, "is a probability"),
        ({"process.recruitment.sizes": {"type": "binned_gamma", "mean": 300, "cv": 0.01}}, "in their unit"),
        (
            {"process.recruitment.sizes": {"type": "binned_gamma", "mean": 3, "cv": 0.2, "max_size": 2}},
            "above 2",
        ),
    ],
)
def test_faulty_keys_are_refused(tmp_path, changes, message):
    with pytest.raises(koura.InputError, match=message):
        prawns.load(tmp_path, changes)


def causes(model):
    return " ".join(warning.cause for warning in model.warnings)


def test_maturing_into_the_other_sex_earns_a_warning(tmp_path):
    changes = {
        "population.categories": ["boy", "man", "girl", "woman"],
        "group.sex": {"male": ["boy", "man"], "female": ["girl", "woman"]},
        "process.growth.maturation": "maturation",
    }
    maturing = {"type": "maturation", "immature": ["boy", "girl"], "probability": {"type": "values"}}
    for mature, crossed in ((["man", "woman"], False), (["woman", "man"], True)):
        model = tiny_model(tmp_path, "size", changes | {"process.maturation": maturing | {"mature": mature}})
        assert ("turns boy into woman, of another sex" in causes(model)) == crossed


def test_gamma_growth_warns_of_what_its_bins_lose(tmp_path):
    def growing(by, scale):
        growth = {"type": "gamma_growth", "scale": scale, "increment": {"first": by, "second": by}}
        return tiny_model(tmp_path, "size", {"process.growth": growth})

    # Only an increment above 5 moves an animal, and then by 10.
    lost = 1 - 10 * stats.gamma.sf(5, 3 / 0.2, scale=0.2) / 3
    assert f"lose {lost:.0%} of a year's growth" in causes(growing(3, 0.2))
    model = growing(15, 2)
    assert not model.warnings
    (problem,) = of_last_bin(model, model.start, np.ones((1, 1, 5)))
    assert "would still be growing" in problem.cause


def test_durations_that_do_not_add_up_alike_earn_a_warning(tmp_path):
    assert "adds up to" not in causes(prawns.load(tmp_path))
    model = prawns.load(tmp_path, {"process.natural.duration.dry.2013": 0})
    assert "adds up to 0.4 in 2013, but 1 in 2011" in causes(model)


def test_a_peel_keeps_a_matrix_that_was_chosen_by_its_year(tmp_path):
    table = "year,from,to,share\n" + "".join(f"2006,{size},80,1\n" for size in range(40, 90, 10))
    growth = {"type": "growth_matrix", "data": {"table": "growth.csv", "where": {"year": 2006}}}
    model = tiny_model(tmp_path, "size", {"process.growth": growth}, tables={"growth.csv": table})
    assert (cut_model(model, 1).system.processes["growth"].shares[..., -1] == 1).all()


def test_growth_by_the_year_has_no_moults(tmp_path):
    with pytest.raises(koura.InputError, match='terminal: needs `per = "moult"`'):
        tiny_model(tmp_path, "size", {"process.growth.per": "year", "process.growth.terminal": "all"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fragment", "extra", "before", "after"),
    [
        ("shell_condition", "", [1, 1], [1.5, 0.5]),
        (
            "terminal_moult",
            'process.maturation.probability = { type = "values", values = 0.2 }',
            [1] * 4,
            [0.85, 1.15] * 2,
        ),
    ],
)
def test_the_fragments(tmp_path, fragment, extra, before, after):
    path = write_model(tmp_path, "size")
    (tmp_path / "more.toml").write_text(extra)
    path.write_text(f'include = ["{fragment}.toml", "more.toml"]\n' + path.read_text())
    model = koura.load(path, set={"process.growth.moult": {"type": "values", "values": 0.75}})
    binder = model.binder()
    numbers = np.outer(before, [1, 0, 0, 0, 0])
    grown, _ = binder.bind(model.system.processes["growth"]).apply(numbers, binder.grid)
    np.testing.assert_allclose(grown.sum(axis=2).ravel(), after)
