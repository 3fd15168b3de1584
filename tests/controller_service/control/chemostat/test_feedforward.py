import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controller_service.control.chemostat.feedforward import ChemostatFeedforward
from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition
from controller_service.loop_spec import Limits
from process_models.model import defaults
from process_models.yeast import YeastChemostat


def feedforward(low=0.0, high=0.5, **changes):
    return ChemostatFeedforward(YeastChemostat(), defaults(YeastChemostat.parameters) | changes, Limits(low, high))


def needed_rates(origin, target, hours):
    """The published form, which integrates the substrate along the path."""

    def path(time):
        x = time / hours
        return origin + (target - origin) * (3 * x**2 - 2 * x**3), (target - origin) * 6 * (x - x**2) / hours

    def rate(time, substrate):
        return 0.1847 * 2.966 * substrate / (0.7 + substrate) - path(time)[1] / path(time)[0]

    def change(time, substrate):
        return rate(time, substrate) * (9.2 - substrate) - 2.966 * substrate / (0.7 + substrate) * path(time)[0]

    times = np.linspace(0, hours, 401)
    solved = solve_ivp(change, (0, hours), [9.2 - origin / 0.1847], "LSODA", times, rtol=1e-10, atol=1e-12)
    return rate(times, solved.y[0])


def refusal(inverse, *transition):
    with pytest.raises(Infeasible) as refused:
        inverse.check(Transition(*transition))
    return refused.value


def test_the_rise_is_feasible_in_1_h():
    rise = Transition(1.61, 1.69, 1.0)
    feedforward().check(rise)
    rates = [feedforward().dilution_rate(*rise.at(time)) for time in np.linspace(0, 1, 401)]
    assert min(rates) == pytest.approx(0.0175, abs=1e-4)
    assert rates == pytest.approx(needed_rates(1.61, 1.69, 1.0), abs=1e-7)


def test_the_rise_is_refused_in_half_an_hour_with_the_shortest_time_that_works():
    refused = refusal(feedforward(), 1.61, 1.69, 0.5)
    assert refused.args[0].startswith("Reaching 1.69 g/L in 0.5 h needs a dilution rate of -0.028")
    hours = refused.nearest.duration_h
    assert needed_rates(1.61, 1.69, hours).min() >= 0 > needed_rates(1.61, 1.69, 0.99 * hours).min()


@pytest.mark.parametrize(
    ("limits", "target", "hours", "reason"),
    [
        ((0, 0.5), 1.69, 0.5, "outside its limits"),
        ((0, 0.5), 1.0, 0.1, "outside its limits"),
        ((0, 0.5), 1.8, 5, "all of its substrate gives 1.6992 g/L"),
        ((0, 0.5), 1e300, 0.01, "cannot sustain"),
        ((0, 0.5), 0.1, 5, "Holding 0.1 g/L needs"),
        ((0, 0.5), -1, 5, "no culture"),
        ((0.1, 0.3), 1.69, 5, "limits of 0.1 to 0.3"),
    ],
)
def test_the_suggested_transition_is_accepted_as_printed_and_is_feasible(limits, target, hours, reason):
    refused = refusal(feedforward(*limits), 1.61, target, hours)
    assert reason in str(refused)
    *_, target, _, _, hours, _ = str(refused).split()
    assert Transition(1.61, float(target), float(hours)) == refused.nearest
    feedforward(*limits).check(refused.nearest)
    rates = needed_rates(1.61, float(target), float(hours))
    assert limits[0] <= rates.min() and rates.max() <= limits[1]


def test_limits_that_always_wash_out_have_no_suggestion():
    assert refusal(feedforward(0.6, 0.7), 1.61, 1.61, 1).nearest is None


def test_a_weak_pump_in_the_model_is_commanded_faster():
    assert feedforward(pump_gain=0.8).dilution_rate(1.61) == pytest.approx(0.22371 / 0.8, abs=1e-5)


def test_a_reference_holds_between_its_transitions():
    reference = Reference(1.0, (Transition(1.0, 3.0, 2.0, start_h=1.0), Transition(3.0, 0.0, 1.0, start_h=5.0)))
    assert [reference.at(time) for time in (0, 1, 2, 4, 5.5, 9)] == [
        (1, 0),
        (1, 0),
        (2, 1.5),
        (3, 0),
        (1.5, -4.5),
        (0, 0),
    ]
