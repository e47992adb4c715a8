"""The verdict on small made-up series, one for each kind of trouble and of false alarm."""

import math

import pytest
from pytest import approx

from controller_service.control import Reading, SetLaw
from controller_service.control.condition.track import Track, Value
from controller_service.control.signals.table import SIGNALS
from tests.control.condition.digester import FULL, PLAN, USUAL, Digester, reactor_with

SOUR = {"vfa": 90, "fos_tac": 0.9, "ph": 6.2, "methane": 4}


def calm(*signals, **changes):
    return Digester(*signals, **changes).days(20)


def soured(digester):
    for vfa, ph in ((20, 7.15), (45, 6.95), (80, 6.7), (95, 6.6)):
        digester.days(vfa=vfa, ph=ph, methane=12)
    return digester


def test_a_level_is_a_median_at_first_and_no_outlier_moves_it_by_more_than_two_scatters():
    track = Track.of(SIGNALS["temperature"])
    for day, value in enumerate((37.0, 90.0, 36.0, 37.5, 0.0)):
        track = track.learning(Value(day, value), 14, 0)
    assert track.at() == 37.0
    track = track._replace(learned=100).learning(Value(18, 0.0), 14, 0)
    assert track.at() == approx(37 - 2 * 0.6 * (1 - 1 / math.e))


def test_nothing_is_known_before_a_reading_and_a_calm_season_raises_no_alarm():
    digester = Digester()
    assert (digester.verdict, digester.report.signs) == ("unknown", ())
    assert (digester.days(1).verdict, digester.report.certainty) == ("sound", "low")
    digester.alarms.clear()
    assert (digester.days(130).alarms, digester.report.certainty) == ([], "high")


@pytest.mark.parametrize("signal", SOUR)
def test_any_one_signal_is_enough(signal):
    digester = calm(signal)
    assert (digester.verdict, digester.share) == ("sound", 1)
    assert digester.days(3, **{signal: SOUR[signal]}).share < 0.5
    assert digester.verdict in ("strained", "sour")


def test_a_level_means_little_and_a_rise_against_the_digesters_own_level_much():
    buffered = Digester("vfa", "alkalinity").days(20, vfa=55, alkalinity=400)
    assert (buffered.days(3, vfa=62, alkalinity=400).verdict, buffered.share) == ("sound", 1)
    small = Digester("vfa", "alkalinity").days(20, vfa=0.7, alkalinity=60)
    assert [small.days(vfa=vfa, alkalinity=60).verdict for vfa in (4, 6)] == ["watch", "watch"]
    assert small.days(vfa=11, alkalinity=60).share < 0.5
    assert small.report.reason.endswith("and the acids are rising fast")


def test_a_watch_warns_and_does_not_cut():
    digester = calm().days(2, vfa=14)
    assert (digester.verdict, digester.share, digester.alarms[-1]) == (
        "watch",
        1,
        "condition.watch",
    )


@pytest.mark.parametrize("odd", [{"vfa": 30}, {"ph": 6.2}])
def test_one_odd_value_asks_for_a_second_sample(odd):
    digester = calm().days(**odd)
    assert (digester.verdict, digester.report.certainty) == ("watch", "low")
    assert digester.report.advice[0].startswith("Take a second sample today")
    assert (digester.days(1).verdict, digester.share) == ("sound", 1)


@pytest.mark.parametrize(("signals", "vfa"), [(["vfa"], 35), (FULL, 90)])
def test_one_value_that_is_alone_or_very_high_halves_the_feed_for_two_days(signals, vfa):
    digester = calm(*signals)
    assert digester.days(vfa=vfa).share == approx(0.5, abs=0.03)
    assert digester.days(2, vfa=None).share == 1


def test_signs_that_agree_cut_at_once():
    assert calm().days(vfa=30).share == calm().days(ph=7.1, gas=0.6).share == 1
    digester = calm().days(vfa=30, ph=7.1, gas=0.6)
    assert (digester.verdict, digester.report.certainty) == ("strained", "high")


def test_one_good_value_does_not_end_a_cut():
    digester = calm("vfa").days(3, vfa=80)
    assert [digester.days().verdict for _ in range(2)] == ["strained", "sound"]


@pytest.mark.parametrize("first", [{"vfa": 55}, {"fos_tac": 0.65}, {"ph": 6.5}])
def test_a_digester_that_is_half_sour_from_the_start_is_never_taken_as_usual(first):
    digester = Digester(*first).days(40, **first)
    assert digester.verdict == "strained"
    assert digester.share < 0.3


@pytest.mark.parametrize("is_entered", [False, True])
def test_a_good_ph_clears_no_acid_while_gas_stays_low(is_entered):
    digester = soured(calm())
    if is_entered:
        digester.enter("addition", "alkali")
    for _ in range(21):
        assert digester.days(vfa=None, ph=7.7, methane=2).share == 0
    assert digester.days(25).share == 1


def test_alkali_that_is_entered_explains_a_good_ph_where_there_is_no_gas_meter():
    told, untold = (calm("ph", "vfa").days(4, vfa=45, ph=7.05) for _ in range(2))
    told.enter("addition", "alkali")
    assert [each.days(2, vfa=None).verdict for each in (told, untold)] == ["strained", "watch"]


@pytest.mark.parametrize("typed", [5, 9.5])
def test_a_result_that_is_far_too_good_ends_no_cut(typed):
    digester = soured(calm()).days(3, vfa=95, ph=7.6, methane=2)
    assert digester.days(vfa=typed, ph=7.6, methane=2).days(8, vfa=None, methane=2).share == 0


def test_alkali_clears_no_acid_that_gas_and_ph_have_shown():
    digester = calm("methane", "ph").days(4, ph=6.7, methane=10)
    digester.enter("addition", "alkali")
    assert all(digester.days(ph=7.5, methane=2).share < 0.3 for _ in range(12))


def test_one_good_ph_or_a_ratio_that_never_saw_the_acid_clears_none():
    digester = calm("ph", "vfa").days(3, vfa=45, ph=7.1)
    assert digester.days(vfa=None, ph=7.7).days(vfa=None, ph=7.1).verdict == "strained"
    digester = calm("vfa", "fos_tac").days(3, vfa=70)
    assert digester.days(2, vfa=None).verdict == "sour"


def test_gas_and_ph_that_sag_together_for_weeks_do_not_become_usual():
    digester = calm("methane", "ph")
    for day in range(20):
        digester.days(gas=0.975**day, ph=7.3 - 0.012 * day)
    assert digester.share < 0.7


def test_one_mistyped_gas_reading_cuts_nothing_and_two_low_ones_do():
    digester = calm("methane").days(methane=4)
    assert (digester.verdict, digester.share, digester.days(2).share) == ("watch", 1, 1)
    assert digester.days(2, methane=4).share < 0.5


def test_noise_confirms_no_odd_value_afterwards():
    digester = calm().days(vfa=30).days(2, vfa=None)
    assert digester.days(vfa=None, ph=7.2).days(vfa=None, gas=1.4).share == 1


@pytest.mark.parametrize(
    ("signals", "level"),
    [(FULL, {"vfa": 24}), (["ph", "fos_tac"], {"fos_tac": 0.34}), (["methane", "ph"], {"ph": 6.9})],
)
def test_a_steady_new_level_within_the_limits_starves_nothing_for_long(signals, level):
    assert calm(*signals).days(20, **level).share == 1


def test_a_dead_gas_meter_stays_one_and_blinds_nothing_afterwards():
    digester = calm("methane", "vfa").days(15, methane=0)
    assert (digester.report.cause, digester.share) == ("meter_fault", 1)
    assert digester.days(3).days(3, vfa=None, gas=0.3).share < 0.7


def test_much_acid_in_a_very_large_buffer_is_stable():
    assert Digester("vfa", "alkalinity").days(20, vfa=100, alkalinity=500).verdict == "sound"


def test_safe_is_not_fed_to_a_digester_that_was_sour_when_it_was_last_seen():
    digester = calm("vfa").days(3, vfa=90).days(12, vfa=None)
    assert (digester.controller.view.state, digester.share) == ("failsafe", 0)


def test_a_start_up_outlasts_a_ph_that_settles():
    digester = Digester("methane", "ph", law={"kind": "planned", "feed": PLAN, "start": PLAN / 7})
    shares = [digester.days(ph=max(7.7 - day / 100, 7.3)).share for day in range(90)]
    assert min(shares) > 1 / 15
    assert shares[-1] == 1


def test_a_single_dose_from_before_the_pumps_record_is_not_that_days_load():
    digester = Digester("methane", "ph")
    for ago in range(30, 0, -1):
        digester.enter("result", "methane", 40, ago=ago)
    digester.enter("dose", value=PLAN / 10, ago=15)
    assert [digester.days().verdict for _ in range(6)] == ["sound"] * 6


def test_doses_by_hand_that_were_not_all_entered_teach_no_wrong_yield():
    pump = {"max": 4 * PLAN, "dosing": {"by": "hand", "every": "1 d"}}
    digester = Digester("methane", pump=pump)
    for day in range(40):
        if day % 2 == 0 or day > 25:
            digester.enter("dose", value=PLAN)
        assert digester.days(methane=40).verdict in ("unknown", "sound")
    assert digester.verdict == "sound"


def test_a_result_in_a_tag_can_be_corrected():
    controller = reactor_with(["vfa"], ["vfa"], period="1 h").controller()
    for hour in range(243):
        vfa = 52 if hour == 241 else 5 + hour // 24 % 2 / 5
        controller.step({"vfa": Reading(vfa), "pump": Reading(PLAN)}, 1 / 24)
        assert (controller.view.condition.verdict == "sound") == (hour != 241)


@pytest.mark.parametrize(
    ("name", "unit", "is_used"),
    [("alkalinity", "mg CaCO3/L", True), ("ammonium", "gN/L", True), ("ammonium", "drops", False)],
)
def test_a_unit_as_labs_write_it_is_used_and_another_is_told_of(name, unit, is_used):
    digester = Digester(
        "vfa", signals={"vfa": {"manual": True}, name: {"manual": True, "unit": unit}}
    )
    digester.enter("result", name, 5000 if name == "alkalinity" else 1.2)
    report = digester.days().report
    assert (name in [sign.signal for sign in report.signs], not report.advice) == (is_used, is_used)


def test_a_signals_fault_takes_its_readings_out_also_afterwards():
    digester = calm("methane").days(4, methane=5)
    assert digester.share < 0.5
    digester.enter("signal_fault", "methane", ago=4.5, lasts=4.4)
    assert digester.verdict == "sound"


def test_after_reseeding_the_old_digester_no_longer_counts():
    digester = soured(calm())
    digester.enter("reseeded", ago=0.5)
    assert digester.verdict == "unknown"
    digester.days(8, vfa=15)
    assert digester.verdict == "sound"
    assert 10 < digester.report.signs[0].low < 15


def test_a_planned_step_that_raises_vfa_to_a_new_level_is_no_upset():
    digester = calm()
    digester.controller.apply(SetLaw(kind="planned", parameters={"feed": 1.8 * PLAN}))
    digester.days(1)
    for vfa in (7, 10, 12, *[13] * 20):
        assert digester.days(vfa=vfa).verdict == "sound"


def test_it_judges_in_shadow_and_under_any_law_and_the_alarm_rises_with_it():
    law = {"kind": "constant", "output": PLAN}
    digester = soured(calm(start_mode="shadow", law=law).days(2, vfa=14))
    raised = [name for name in digester.alarms if name.startswith("condition")]
    assert raised == ["condition.watch", "condition.strained", "condition.sour"]
    view = digester.controller.view
    assert [name for name in raised if view.is_active(name)] == ["condition.sour"]


def test_a_verdict_that_comes_and_goes_raises_one_alarm():
    controller, raised = reactor_with(["ph"], ["ph"], period="1 h").controller(), []
    for hour in range(96):
        ph = Reading(6.62 if hour < 48 or hour % 6 < 3 else 6.53)
        events = controller.step({"ph": ph, "pump": Reading(PLAN)}, 1 / 24).events
        raised += [event.subject for event in events if event.kind == "alarm" and hour >= 48]
    assert raised.count("condition.strained") == 1


ACID = {"vfa": 45, "ph": 7.0}
CAUSES = [
    ("overload", {**ACID, "gas": 1.6}),
    ("inhibition", {**ACID, "gas": 0.5}),
    ("ammonia", {**ACID, "gas": 0.5, "ammonium": 210}),
    ("cold", {**ACID, "gas": 0.5, "temperature": 30}),
    ("lost_buffer", {"ph": 6.55, "alkalinity": 35}),
    ("weak_feed", {"gas": 0.5, "vfa": None}),
    ("meter_fault", {"gas": 0.0, "vfa": None}),
    (None, {"vfa": 45}),
]


@pytest.mark.parametrize(("cause", "signs"), CAUSES)
def test_the_likely_cause(cause, signs):
    report = calm().days(3, **signs).report
    assert (report.cause, report.verdict != "sound") == (cause, True)
    assert ("do not tell" in report.explanation) == (cause is None)


def test_the_cause_stays_while_the_acid_comes_out_as_gas():
    digester = soured(calm()).days(3, vfa=60, ph=7.0, methane=35)
    assert digester.report.cause == "inhibition"


def test_the_bicarbonate_is_what_ph_lacks_and_at_most_two_grams_a_litre():
    # 10 mmol/L of CO2 at a pK of 6.31: from pH 6.79 to 7 takes 18.8 mmol/L, or 1.58 g/L.
    digester = calm().days(3, vfa=60, ph=6.79, gas=0.5)
    assert "Add about 1.6 kg of sodium bicarbonate" in digester.report.advice[1]
    assert "Add about 2 kg" in digester.days(vfa=70, ph=6.3, gas=0.5).report.advice[1]
    digester.enter("addition", "alkali")
    assert "wait a day" in digester.report.advice[1]


def test_the_plan_is_back_when_it_says_so():
    digester = soured(calm()).days(3)
    assert digester.verdict == "sound"
    days = digester.report.plan_back_in
    assert digester.days(math.floor(days) - 1).share < 1 == digester.days(3).share
    assert digester.report.plan_back_in is None


def test_the_evidence_has_each_signs_value_range_and_age():
    digester = calm().days(vfa=30).days(2, vfa=None)
    signs = {sign.signal: sign for sign in digester.report.signs}
    assert (signs["vfa"].value, signs["vfa"].age, signs["vfa"].is_odd) == (30, 3, True)
    for name, sign in signs.items():
        assert sign.low < USUAL[name] < sign.high < 1.7 * USUAL[name]
        assert sign.usual == approx(USUAL[name], rel=0.1)
