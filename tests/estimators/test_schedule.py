import attrs
import numpy as np
import pytest

from koura.estimators import schedule
from koura.estimators.checkpoint import RunState
from koura.estimators.convergence import Summary
from koura.estimators.geometry import widening
from koura.estimators.straightening import unwhiten
from koura.estimators.transitions import STATISTICS, begin_tuning


def normal_run(window, *, warped=False, steps=7, acceptance=0.8):
    """Four chains of 100 draws from a standard normal in two dimensions."""
    record = np.zeros((4, 100, 4 + len(STATISTICS)))
    record[..., :2] = np.random.default_rng(0).standard_normal((4, 100, 2))
    record[..., 2:4] = -record[..., :2]
    record[..., 4 + STATISTICS.index("n_steps")] = steps
    last = record[:, -1, :2]
    return RunState(
        centre=np.zeros(2),
        basis=np.eye(2),
        warp=warped * np.array([np.full((2, 2), 0.3), [[-2, -2], [2, 2]]]),
        position=last,
        log_density=-(last**2).sum(axis=1) / 2,
        gradient=-last,
        tuning=np.tile(begin_tuning(0.5), (4, 1)),
        record=record,
        earlier=np.zeros((4, 0, 4)),
        acceptance=acceptance,
        wanted=2000,
        window=window,
    )


@pytest.mark.parametrize(
    ("window", "diverged", "warped", "asked", "expected"),
    [
        (1, 0, False, 0.8, 0.8),
        (1, 1, False, 0.8, 0.9),
        (2, 1, False, 0.8, 0.9),
        (0, 1, False, 0.8, 0.8),
        (3, 1, False, 0.8, 0.8),
        (2, 1, False, 0.97, 0.97),
        (1, 1, True, 0.8, 0.8),
        (2, 1, True, 0.8, 0.9),
    ],
)
def test_a_divergence_in_the_middle_of_the_warm_up_raises_the_acceptance(
    window, diverged, warped, asked, expected
):
    state = normal_run(window, warped=warped, acceptance=asked)
    schedule.statistic(state, "diverging")[0, 4] = diverged
    assert schedule.next_window(state).acceptance == expected


def test_new_coordinates_leave_each_chain_where_it_is():
    def unconstrained(state):
        warp = state.geometry.warp
        offsets, gradients = unwhiten(state.position, state.gradient, warp, state.basis)
        slope = warp.undo(state.position @ state.basis.T)[1]
        return np.column_stack([offsets, gradients, state.log_density + np.log(slope).sum(axis=1)])

    before = normal_run(2, warped=True)
    after = schedule.next_window(before)
    assert not np.allclose(after.warp, before.warp)
    np.testing.assert_allclose(unconstrained(after), unconstrained(before))


def test_widening_gives_a_long_tail_a_variance_of_one():
    # The log of an exponential value has the variance pi^2 / 6, and its gradient has the variance 1.
    random, variance = np.random.default_rng(0), np.pi**2 / 6
    values, normal = random.exponential(size=100_000), random.standard_normal(100_000)
    positions = np.column_stack([np.log(values) * variance**-0.25, normal])
    gradients = np.column_stack([(1 - values) * variance**0.25, -normal])
    assert widening(positions, gradients) == pytest.approx(np.diag([variance**0.25, 1]), abs=0.01)


def summary_of(ess, rhat=1.0):
    """One quantity, beside another that is not finite."""
    return Summary(*np.column_stack([[0, 0, 0, 0, 1, rhat, ess, 5000], np.full(8, np.nan)]))


@pytest.mark.parametrize(
    ("wanted", "ess", "rhat", "mixed"),
    [
        (1000, 401, 1.009, True),
        (1000, 399, 1.0, False),
        (900, 499, 1.0, False),
        (500, 501, 1.009, True),
        (500, 900, 1.011, False),
    ],
)
def test_a_run_stops_early_only_with_a_margin(wanted, ess, rhat, mixed):
    state = attrs.evolve(normal_run(4, warped=True), wanted=wanted)
    assert schedule.has_mixed(state, summary_of(ess, rhat), 1000) == mixed


@pytest.mark.parametrize(
    ("warped", "most", "wanted"), [(False, 4000, 3000), (True, 4000, 2400), (True, 2100, 2100)]
)
def test_a_warped_run_is_extended_by_less(warped, most, wanted):
    state = normal_run(4, warped=warped, steps=31)
    assert schedule.carry_on(state, summary_of(900, 1.012), 1000, most).wanted == wanted


def test_a_warped_run_that_mixes_slowly_starts_over_once():
    state = normal_run(4, warped=True)
    again = schedule.carry_on(state, summary_of(100), 1000, 4000)
    assert (again.widened, again.window, again.record.size) == (True, 3, 0)
    longer = schedule.carry_on(attrs.evolve(state, widened=True), summary_of(100), 1000, 4000)
    assert (longer.window, longer.wanted) == (4, 2400)
