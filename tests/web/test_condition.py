"""The condition in the status, the metrics and the history, at a lab with no PLC."""

import csv

from pytest import approx

from controller_service.store.summary import in_parts
from controller_service.store.thinning import _peaks
from tests.lab import R, enter, lab_table, noon
from tests.live import alarm_names, digester

VFA = {"vfa": {"manual": True, "unit": "mg/L", "expires": "7 d"}}


def test_a_late_result_and_its_withdrawal_show_everywhere_at_once(bench):
    api = bench.service(lab_table(signals=VFA)).api
    assert api.status("r")["condition"]["verdict"] == "unknown"
    for ago in range(20, 2, -2):
        enter(api, "result", signal="vfa", value="300 mg/L", at=noon(ago))
    first = enter(api, "result", signal="vfa", value="4000 mg/L", at=noon(2))
    second = enter(api, "result", signal="vfa", value="4200 mg/L", at=noon(1))
    condition = api.status("r")["condition"]
    (sign,) = condition["signs"]
    assert (condition["verdict"], sign["is_odd"]) == ("sour", True)
    assert (sign["value"], sign["usual"]) == approx((4200 / 60.052, 300 / 60.052), rel=0.05)
    assert condition["reason"].startswith("the last VFA was 4200 mg/L (usually up to 4")
    status = api.wait(lambda status: "condition.sour" in alarm_names(status), "r")
    assert (status["mode"], status["alarms"][0]["priority"]) == ("shadow", "high")
    assert api.metric("digester_condition", reactor="r", verdict="sour") == 1
    *_, row = csv.DictReader(api.get(f"{R}/history?format=csv").text.splitlines())
    assert (row["condition"], row["reason"]) == ("sour", condition["reason"])
    assert float(row["usual_low.vfa"]) < 300 / 60.052 < float(row["usual_high.vfa"])

    for entry in (first, second):
        api.post(f"{R}/logbook/{entry['id']}/withdraw", json={}).raise_for_status()
    assert api.status("r")["condition"]["verdict"] == "sound"
    api.wait(lambda status: "condition.sour" not in alarm_names(status), "r")


def test_a_replay_has_the_verdict_and_leaves_a_signal_of_the_same_name_alone(bench):
    signals = {"methane": None, "ph": None, "fos_tac": None, "reason": {"manual": True}, **VFA}
    log = {"time": "day", "time_unit": "d", "counters": None}
    config = bench.write(lab_table(signals=signals, emulator=None, pump={"column": None}, log=log))
    rows = (f"{day},{300 if day < 20 else 5000 + day},7\n" for day in range(23))
    (bench.folder / "log.csv").write_text("day,vfa,reason\n" + "".join(rows))
    done = digester("replay", config, "log.csv", "--csv", "out.csv", cwd=bench.folder)
    assert "days sour" in done.stdout, done.stderr
    rows = list(csv.DictReader((bench.folder / "out.csv").read_text().splitlines()))
    assert [row["condition"] for row in rows[19:]] == ["sound", "strained", "sour", "sour"]
    assert float(rows[-1]["reason"]) == 7


def test_a_thinned_history_keeps_a_brief_verdict_beside_a_signal_of_its_name():
    verdicts = {7: "sour", 90: 3.5}
    rows = [(float(n), {"state": "auto", "condition": verdicts.get(n, "sound")}) for n in range(99)]
    peaks = _peaks(rows[::20], in_parts(rows, [1.0] * len(rows), 10))
    assert set(peaks) == {7, 90}
