import jax
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura.framework.engine.evaluation import Evaluation


def test_an_area_is_a_share_of_the_whole_unfished_stock(tmp_path):
    changes = {
        "population.areas": ["north", "south"],
        "process.production.K": {"by": "area", "north": 300, "south": 900},
        "fleet.pots.areas": ["north"],
        "observation.cpue.areas": ["north"],
        "measure.share": {"type": "relative", "of": "stock", "to": "unfished", "to_all_areas": True},
    }
    model = tiny_model(tmp_path, "biomass", changes)
    share = jax.jit(
        lambda values: Evaluation(model.system, values).history.series(model.system.measures["share"])
    )
    assert_allclose(share(model.start)[0].ravel(), [0.25, 0.75])
