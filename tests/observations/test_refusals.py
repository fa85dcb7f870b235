"""Declarations that would fit without complaint, and give a wrong answer."""

import pytest
from support.models import tiny_model

from koura.errors import InputError

FREE = {"start": 20, "bounds": [1, 100]}
AGES = {
    "type": "proportions_at_age",
    "fleet": "pots",
    "data": "ages.csv",
    "sample_size": 50,
    "likelihood": {"type": "multinomial"},
}
DIRICHLET = {"type": "dirichlet_multinomial", "theta": FREE}


def with_ages(folder, keys, row="0.1,0.2,0.3,0.2,0.19", **options):
    tables = {"ages.csv": f"year,1,2,3,4,5\n2003,{row}\n"}
    return tiny_model(folder, "age", {"observation.ages": AGES | keys}, tables=tables, **options)


def with_sexes(folder, cells, **keys):
    sexes = AGES | {"type": "sex_ratio", "data": "sexes.csv"} | keys
    changes = {"population.categories": ["m", "f"], "observation.sexes": sexes}
    table = "year,category,1,2\n2003,m,{},{}\n2003,f,{},{}\n2004,f,{},{}\n".format(*cells)
    return tiny_model(folder, "age", changes, tables={"sexes.csv": table})


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"sample_size": FREE}, "sample_size"),
        ({"sample_size": "2 * process.natural.M"}, "sample_size"),
        ({"process_sample_size": FREE}, "process_sample_size"),
        ({"likelihood": {"type": "multinomial", "data_weight": FREE}}, "likelihood.data_weight"),
        ({"sample_size": FREE, "likelihood": DIRICHLET}, "sample_size"),
    ],
)
def test_the_size_of_a_counted_sample_cannot_be_estimated(tmp_path, keys, place):
    with pytest.raises(InputError, match=rf"ages\.{place}: cannot be estimated.*`theta`"):
        with_ages(tmp_path, keys)


def test_nor_can_it_through_one_cell_of_another_key(tmp_path):
    extra = '[parameter]\nn = { by = "year", value = 20, 2003.start = 30 }\n'
    with pytest.raises(InputError, match=r"ages\.sample_size: cannot be estimated"):
        with_ages(tmp_path, {"sample_size": "parameter.n.2003"}, extra=extra)


def test_the_weight_of_a_data_set_cannot_be_estimated(tmp_path):
    with pytest.raises(InputError, match=r"ages\.weight: cannot be estimated"):
        with_ages(tmp_path, {"weight": FREE})


def test_a_sample_size_that_would_be_ignored_earns_a_warning(tmp_path):
    (warning,) = with_ages(tmp_path, {"likelihood": {"type": "adjusted_lognormal"}}).warnings
    assert warning.cause == "takes no account of the sample sizes"


def test_the_size_of_a_sex_ratio_cannot_be_estimated(tmp_path):
    with pytest.raises(InputError, match=r"sexes\.sample_size: cannot be estimated"):
        with_sexes(tmp_path, [1, 2, 3, 4, 5, 6], sample_size=FREE)


@pytest.mark.parametrize(
    "keys", [{"likelihood": DIRICHLET}, {"sample_size": FREE, "likelihood": {"type": "robust_normal"}}]
)
def test_a_weight_that_has_its_own_term_can(tmp_path, keys):
    assert len(with_ages(tmp_path, keys).estimates) == 3


def test_percentages_that_are_not_rescaled_get_a_warning(tmp_path):
    assert not with_ages(tmp_path, {"rescale": False}).warnings
    (warning,) = with_ages(tmp_path, {"rescale": False}, "10,20,30,20,19").warnings
    assert "row 2 of" in warning.cause and "its sum, 99;" in warning.cause


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_within_each_sex_give_no_ratio(tmp_path, whole):
    with pytest.raises(InputError, match=f"each category sums to {whole} in every sample"):
        with_sexes(tmp_path, [whole * share for share in (0.3, 0.69, 0.5, 0.5, 0.2, 0.8)])


def test_shares_of_the_whole_sample_do(tmp_path):
    sexes = with_sexes(tmp_path, [0.1, 0.15, 0.5, 0.25, 0.2, 0.8]).system.observations["sexes"]
    assert sexes.observed.ravel() == pytest.approx([0.25, 0.75, 0, 1])


@pytest.mark.parametrize("scaling", [{"sd_divisor": 2}, {"sd_multiplier": {"start": 1}}])
def test_a_closed_form_sd_cannot_be_scaled(tmp_path, scaling):
    likelihood = {"type": "lognormal", "sd": "closed_form"} | scaling
    changes = {"remove": "observation.cpue.error_column", "observation.cpue.likelihood": likelihood}
    with pytest.raises(InputError, match=f"{next(iter(scaling))}: cannot weight.*`weight`"):
        tiny_model(tmp_path, "biomass", changes)


def test_nor_can_that_of_proportions(tmp_path):
    likelihood = {"type": "adjusted_lognormal", "data_weight": 2}
    with pytest.raises(InputError, match="data_weight: cannot weight"):
        with_ages(tmp_path, {"likelihood": likelihood})
    assert with_ages(tmp_path, {"likelihood": likelihood | {"sd": 0.1}})


def test_samples_are_told_apart_as_other_labels_are(tmp_path):
    tables = {"ages.csv": "year,trip,1,2,3,4,5\n2003,07,1,2,3,4,5\n2003,7,1,2,3,4,5\n"}
    with pytest.raises(InputError, match="row 3: duplicate of row 2"):
        tiny_model(tmp_path, "age", {"observation.ages": AGES | {"sample_column": "trip"}}, tables=tables)


def test_a_sex_ratio_has_no_cvs_to_give(tmp_path):
    sexes = {"type": "sex_ratio", "fleet": "pots", "data": "sexes.csv"}
    changes = {
        "population.categories": ["m", "f"],
        "observation.sexes": sexes | {"likelihood": {"type": "lognormal_proportions"}},
    }
    with pytest.raises(InputError, match="which a sex ratio lacks"):
        tiny_model(
            tmp_path, "age", changes, tables={"sexes.csv": "year,category,count\n2003,m,4\n2003,f,6\n"}
        )
