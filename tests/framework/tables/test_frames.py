import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from koura.errors import InputError
from koura.framework.tables import csv_to_frame, frame_to_csv


def test_text_that_looks_like_a_formula_is_guarded_and_numbers_are_not():
    frame = pd.DataFrame({"=name": ["+a", "-1", "@b", "'c", "d"], "value": [-1.5, 0.1, None, 1e-300, 2]})
    assert list(csv.reader(io.StringIO(frame_to_csv(frame)))) == [
        ["'=name", "value"],
        ["'+a", "-1.5"],
        ["'-1", "0.1"],
        ["'@b", ""],
        ["''c", "1e-300"],
        ["d", "2.0"],
    ]


def test_an_index_of_labels_is_not_lost():
    frame = pd.DataFrame({"value": [1.5]}, index=pd.Index([1996], name="year"))
    assert frame_to_csv(frame) == '"year","value"\n1996,1.5\n'


@pytest.mark.parametrize("text", ['"a"\nword\n', '"a","b"\n1\n', '"a"\n"open\n'])
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match=r"r\.csv: row 2"):
        csv_to_frame(text, "r.csv")


TEXT = st.text("=+-@'\",\n\r\t 01.NAaō", max_size=5)
KINDS = st.sampled_from([TEXT, st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans()])


@settings(derandomize=True, database=None, deadline=None)
@given(st.dictionaries(TEXT, KINDS.flatmap(lambda kind: st.lists(kind, min_size=3, max_size=3)), min_size=1))
def test_any_frame_comes_back_exactly(columns):
    frame = pd.DataFrame(columns)
    pd.testing.assert_frame_equal(csv_to_frame(frame_to_csv(frame)), frame, check_exact=True)
