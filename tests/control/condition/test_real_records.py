"""The benchmark of real records, on made-up ones."""

import math

from pytest import approx

from benchmarks.real_records import WAYS, Judged, Souring, records_in, score


def test_a_score_counts_only_sound_days_against_the_law():
    shares = dict.fromkeys(range(127), 1.0) | {2: 0.0, 20: 0.5, 21: 0.5, 53: 0.4, 57: 0.2}
    shares |= dict.fromkeys(range(54, 57), 0.0)
    days = {day: Judged(share, share < 1 or day in (30, 51)) for day, share in shares.items()}
    found = score([(days, [Souring(50, 54, 57, 60), Souring(90, 92, 95, 100)])])
    assert found[:4] == approx((100, 0.01, 3.65, 0.03))
    assert found[4:] == ([1, math.inf], [3, math.inf], [0.2, 1.0])


def test_a_record_that_sours_is_cut_however_it_is_thinned(tmp_path):
    rows = (f"{day},5,150,7.3,{300 if day < 35 else 6000}\n" for day in range(60))
    (tmp_path / "a.csv").write_text("day,feed (m3/d),gas (m3/d),ph,vfa (mg/L)\n" + "".join(rows))
    souring = "first_sign = 35, sour_from = 45, sour_to = 59, sound_again = 60"
    (tmp_path / "records.toml").write_text(f'[a]\nvolume = "100 m3"\nsourings = [{{ {souring} }}]')
    (record,) = records_in(tmp_path)
    for way in ("as recorded", "lab twice a week", "VFA alone"):
        found = score([(record.days(WAYS[way]), record.sourings)])
        assert (found.sound_days, found.withheld, found.days_to_cut) == (28, approx(0), [0])
