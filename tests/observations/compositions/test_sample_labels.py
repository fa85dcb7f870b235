"""The labels that tell samples apart."""

import pytest
from support.models import tiny_model

AGES = {
    "type": "proportions_at_age",
    "fleet": "pots",
    "data": "ages.csv",
    "sample_column": "trip",
    "sample_size": 50,
    "likelihood": {"type": "multinomial"},
}


def warnings_with(folder, rows):
    tables = {"ages.csv": "year,trip,age,count\n" + "\n".join(rows)}
    return [str(one) for one in tiny_model(folder, "age", {"observation.ages": AGES}, tables=tables).warnings]


@pytest.mark.parametrize("cell", ["", "NA", "#REF!"])
def test_rows_that_lack_their_samples_label_are_named(tmp_path, cell):
    (warning,) = warnings_with(tmp_path, ["2003,a,1,5", f"2003,{cell},2,7", f"2003,{cell},3,4"])
    assert "has no label in rows 3-4" in warning


def test_the_only_sample_of_a_year_needs_no_label(tmp_path):
    assert not warnings_with(tmp_path, ["2003,a,1,5", "2003,a,2,7", "2004,,2,7", "2004,,3,4"])
