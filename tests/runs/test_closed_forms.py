import numpy as np
from support.cases import RESULTS

import koura


def test_an_indicator_that_uses_a_closed_form_has_no_standard_error():
    more = {"indicator.q": "observation.cpue.q", "indicator.index": "q * K", "indicator.half": "K / 2"}
    found = koura.fit(koura.load(RESULTS / "closed_form_sd_se", set=more)).quantities
    assert np.isfinite(found["value"]).all()
    assert set(found.index[found["se"].isna()]) == {"sigma", "q", "index"}
