"""Floors under the figures of docs/explanation/accuracy.md."""

import math
from statistics import fmean, median

import pytest

from tools.harness import real_alerts, real_data, real_errors, real_intensity, real_stations
from tools.harness.processes import latest
from tools.harness.real_scenes import LARGE_SETS

pytestmark = pytest.mark.usefixtures("data")


def check(figures, at_least, at_most):
    assert {key: figures[key] for key, floor in at_least.items() if figures[key] < floor} == {}
    assert {key: figures[key] for key, ceiling in at_most.items() if figures[key] > ceiling} == {}


def test_ridgecrest_picks_events_and_alerts():
    """One test, so that the longest replay is made once."""
    run = real_alerts.run(real_data.RIDGECREST, 3)
    check(
        run.alert_figures(),
        {},
        {"finals_without_alert": 0, "missed": 5, "false": 0, "cancelled": 2},
    )
    first_s = {round(origin.time): s for origin, s in run.first_alerts_s().items()}
    assert first_s[round(real_data.M4[0])] < 5.68
    assert first_s[round(real_data.M64[0])] < 5.82

    figures = real_data.ridgecrest(run.messages)
    check(
        figures["calm"],
        {
            "triggered_in_time": 0.85,
            "unprimed_in_time": 0.77,
            "p_within_0.1s": 0.88,
            "s_within_0.2s": 0.75,
            "polarity_given": 0.9,
            "polarity_right": 0.97,
            "backazimuths": 115,
            "events_found": 15,
            "shared_with_phasenet": 0.45,
        },
        {
            "median_backazimuth_error_deg": 14,
            "events_not_in_catalogue": 48,
            "median_first_solution_s": 6,
        },
    )
    check(
        figures["all"],
        {
            "triggered_in_time": 0.53,
            "p_within_0.1s": 0.8,
            "s_within_0.2s": 0.8,
            "events_found": 111,
            "magnitude_given": 0.98,
            "p_within_its_uncertainty": 0.6,
            "s_within_its_uncertainty": 0.55,
        },
        {
            "median_epicentre_error_km": 1.3,
            "median_magnitude_error": 0.15,
            "median_first_solution_s": 6,
            # Moving the stations' times by 4 ms gives from 10 to 18, nearly all of them merges.
            "events_retracted": 20,
        },
    )
    assert median(e["depth_error_km"] for e in latest(run.messages, "event")) < 2.5
    (mainshock,) = figures["mainshock"]
    assert mainshock["magnitude"] >= 6.1
    assert mainshock["magnitude_is_lower_bound"]


def test_noise():
    check(real_data.noise(), {}, {"triggers_per_hour": 2.7, "picks_per_hour": 1.0})


def test_ncedc():
    check(
        real_data.labelled("ncedc_phasenet"),
        {"triggered_in_time": 0.9, "p_within_0.1s": 0.95, "s_within_0.2s": 0.93},
        {"triggers": 190, "picks_without_label": 130},
    )


def test_corinth():
    check(real_data.labelled("corinth_2010"), {"triggered_in_time": 0.73, "events_found": 2}, {})


def test_alpine_fault():
    check(real_data.labelled("nz_alpine"), {"events_found": 25}, {"events_not_in_catalogue": 3})


@pytest.mark.parametrize(("associate", "found"), [(False, 706), (True, 695)])
def test_bulletin(associate, found):
    ceilings = {
        "median_epicentre_error_km": 0.6,
        "median_depth_error_km": 0.9,
        "events_not_in_catalogue": 6,
    }
    check(real_data.bulletin(associate), {"events_found": found}, ceilings)


@pytest.mark.parametrize(
    ("names", "method"), [(("CLC", "CCC", "LRL"), "three-station"), (("CLC",), "single-station")]
)
def test_few_stations(names, method):
    events = real_data.few_stations(*names)
    assert [event["method"] for event in events] == [method] * 2
    assert max(event["miss_km"] for event in events) < 5


@pytest.mark.timeout(600)
def test_stations_shifted_by_minutes_give_no_more_network_events_than_is_documented():
    """Every one of these events is false, so the ceiling is to come down to 0."""
    assert sum(map(real_data.shifted, range(10))) <= 2


def test_weiyuan():
    floors = {"triggered_in_time": 0.55, "p_within_0.1s": 0.58, "s_within_0.2s": 0.52}
    floors |= {"p_within_its_uncertainty": 0.58, "events_found": 280}
    check(real_data.labelled("weiyuan"), floors, {})


def test_the_six_nearest_stations_trigger_on_the_slow_p_of_a_great_earthquake():
    nearest = real_data.pinotepa()[:6]
    assert [station.trigger_delay_s < 10 for station in nearest] == [True] * 6
    # The nearest station's sharp onset shows that the predicted times are good to about 3 s.
    assert max(abs(station.p_residual_s) for station in nearest) < 3.5
    assert all(0.3 < station.p_uncertainty_s < 2.5 for station in nearest[1:])


@pytest.mark.parametrize(
    ("name", "within_km", "within_units", "alert_s"),
    [
        ("large_dapu", 8, 0.4, 9.5),
        ("large_ridgecrest", 5, 0.4, 8.5),
        ("large_pinotepa", 20, 0.5, 40),
    ],
)
def test_a_large_earthquake_is_one_right_event_with_one_alert(
    name, within_km, within_units, alert_s
):
    run = real_alerts.run(name, real_alerts.LARGE)
    origin, events = run.largest()
    assert len({event["id"] for event in events}) == len({a["id"] for a in run.of("alert")}) == 1
    assert events[-1]["state"] == "final"
    assert origin.miss_km(events[-1]) < within_km
    assert events[-1]["depth_km"] < 20
    assert events[-1]["magnitude"] == pytest.approx(origin.magnitude, abs=within_units)
    assert run.first_alerts_s()[origin] < alert_s


@pytest.mark.accuracy
@pytest.mark.timeout(600)
def test_the_large_earthquakes_have_steady_magnitudes_and_depths_within_their_errors():
    events = [real_errors.large(name) for name in LARGE_SETS]
    misses = [abs(event["magnitude"] - event["true_magnitude"]) for event in events]
    assert (fmean(misses) <= 0.25, max(misses) <= 0.5) == (True, True)
    assert max(event["overshoot"] for event in events) <= 0.6
    assert max(event["alert_messages"] for event in events) <= 6
    assert not any(event["magnitude_is_lower_bound"] for event in events)
    sigmas = [
        (e["depth_km"] - e["true_depth_km"])
        / math.hypot(e["depth_error_km"], real_errors.CATALOGUE_DEPTH_ERROR_KM)
        for e in events
    ]
    assert sum(abs(sigma) <= 2 for sigma in sigmas) >= 7


def test_most_blasts_may_be_at_the_surface():
    assert fmean(map(real_errors.reaches_surface, real_errors.blasts())) >= 0.8


def test_a_distant_explosion_gives_no_event():
    run = real_alerts.run("distant_norway", 3)
    assert run.of("event") + run.of("alert") == []


def test_corrections_from_half_the_bulletin_improve_the_other_half():
    before, after = real_stations.held_out("every other event")
    check(after, {}, {"median_epicentre_error_km": 0.4, "rms_s": 0.55 * before["rms_s"]})


@pytest.mark.accuracy
@pytest.mark.timeout(300)
def test_a_model_fitted_to_half_the_bulletin_locates_the_other_half():
    _, after = real_stations.held_out("every other event", fits_model=True)
    limits = {"median_epicentre_error_km": 0.45, "median_depth_error_km": 1.5}
    check(after, {}, limits | {"depth_error_km": 2})


@pytest.mark.accuracy
@pytest.mark.timeout(600)
def test_calibrate_finds_a_clock_a_gain_and_a_turned_sensor_and_brings_late_stations_in():
    faults, event = real_stations.diagnosed(real_stations.Spoiled("CLC", "WMF", "WCS2"))
    assert faults.pop(("CLC", "clock")) == pytest.approx(2, abs=0.2)
    assert faults.pop(("WMF", "gain")) == pytest.approx(10, rel=0.4)
    assert faults.pop(("WCS2", "orientation")) == pytest.approx(60, abs=15)
    assert faults.pop(("CCC", "orientation")) == pytest.approx(125, abs=20)
    assert len(faults) <= 2
    used = {(a["stream"].split(".")[1], a["phase"]) for a in event["arrivals"] if a["weight"] > 0.2}
    assert {(code, phase) for code in ("CCC", "SRT", "TOW2", "CLC") for phase in "PS"} <= used


def test_noise_spectra_agree_with_obspy():
    worst_db = real_stations.beside_ppsd()
    assert len(worst_db) > 50
    assert max(worst_db.values()) < 2


# The share of the stations that have a forecast before S, as measured.
FORECAST_SHARES = dict(zip(real_intensity.EARTHQUAKES, (0.89, 0.89, 1, 0.92, 0.63), strict=True))


@pytest.mark.accuracy
@pytest.mark.parametrize("name", real_intensity.EARTHQUAKES)
def test_the_last_forecast_before_s_is_near_what_the_station_measured(name):
    found = real_intensity.outcomes(real_intensity.EARTHQUAKES[name])
    errors = [abs(o.forecast - o.measured) for o in found if o.forecast]
    assert len(found) >= 10
    assert len(errors) >= FORECAST_SHARES[name] * len(found)
    # At the Ridgecrest M6.4, 18 of the 19 stations clipped, so what they measured is a lower bound.
    assert round(median(errors), 2) <= (0.8 if name == "Ridgecrest M6.4" else 0.7)
