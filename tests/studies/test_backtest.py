"""The back-test, on a made-up record of a tank of 100 m3 that sours on day 160."""

import json
import re
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller_service.config import load_config
from controller_service.logs.records import read_records
from controller_service.store.archive import Archive
from controller_service.studies.backtest.findings import backtest
from controller_service.studies.backtest.site_rule import SiteRule
from controller_service.studies.backtest.sourings import sourings_in
from controller_service.studies.replay import replay_journal
from tests import live
from tests.cli.test_analyse_compare import _in_a_scratch_folder, digester  # noqa: F401
from tests.lab import lab_table

DAYS = np.arange(100, 200)
FEED = np.where(DAYS < 130, 4.0, 5.0) * (1 + 0.2 * (DAYS % 2)) + 3.0 * (abs(DAYS - 166) < 5)
VFA = np.interp(DAYS, [159, 164, 172, 180], [400, 6000, 6000, 400])
PH = np.interp(DAYS, [159, 164, 172, 180], [7.2, 6.0, 6.0, 7.2])


@pytest.fixture(autouse=True)
def _record(_in_a_scratch_folder):  # noqa: F811
    rows = "".join(
        f"{d},{f:.3f},{v:.0f},4000,{p:.2f}\n"
        for d, f, v, p in zip(DAYS, FEED, VFA, PH, strict=True)
    )
    Path("<b>.csv").write_text(f"day,sludge (m3/d),VFA (mg/L),Alkalinity (mg/L),pH\n{rows}")
    digester("init", "--from", "<b>.csv", "--volume", "100 m3", "tank.toml")


@pytest.mark.parametrize("options", [[], ["--shadow"]])
def test_a_feed_that_varies_is_no_cut_and_the_souring_is_one(options):
    report = json.loads(digester("replay", "tank.toml", "<b>.csv", "--json", *options))["digester"]
    (cut,) = report["cuts"]
    assert 160 <= cut["start"] <= 162
    assert 173 < cut["end"] <= 200
    assert re.search("VFA|pH", cut["reason"])
    assert cut["least_share"] == 0
    assert "Highest VFA 6000 mg/L; lowest pH 6; at worst sour" in cut["followed"]
    assert report["withholding"]["law"]["cuts_a_year"] == approx(365.25 / 100)


def test_the_rule_withholds_what_it_does_by_hand():
    """VFA over alkalinity is 0.38 on day 160, and over 0.6 from day 161 to day 177.

    It is 0.45 on day 178, and from day 179 the feed comes back in fifths.
    """
    shares = np.interp(DAYS, [160, 161, 178, 183], [1, 0, 0, 1])
    report = json.loads(digester("replay", "tank.toml", "<b>.csv", "--json"))["digester"]
    rule = report["withholding"]["rule"]
    assert rule["withheld"] == approx((FEED * (1 - shares)).sum() / 100, rel=1e-3)
    assert rule["share_withheld"] == approx(1 - (FEED * shares).sum() / FEED.sum(), rel=1e-3)
    assert (rule["cuts"], rule["days_cut"]) == (1, 22)
    reactor = load_config(Path("tank.toml")).one(None)
    log = read_records(reactor, Path("<b>.csv"))
    assert SiteRule(2, 3).shares(reactor, log, DAYS.astype(float)).min() == 1


def test_the_terminal_and_the_page_say_that_the_record_did_not_answer():
    text = digester("replay", "tank.toml", "<b>.csv", "--html", "back.html")
    html = Path("back.html").read_text("utf-8")
    for each in (text, html):
        assert "did not answer the law" in each
        assert "rule on FOS/TAC" in each
        assert re.search(r"day 16[0-2]", each)
    assert "&lt;b&gt;.csv" in html
    assert not re.search(r"<b>|<script|(src|href)=\"(?!data:)", html)


def test_nothing_is_withheld_in_a_gap_of_the_record():
    """The record breaks off while the feed is cut, after day 165, and goes on on day 500."""
    lines = Path("<b>.csv").read_text().splitlines()[:67]
    Path("gap.csv").write_text("\n".join([*lines, *(f"{d},5,400,4000,7.2" for d in (500, 501))]))
    report = json.loads(digester("replay", "tank.toml", "gap.csv", "--json"))["digester"]
    assert report["cuts"][0]["end"] == 166
    assert report["withholding"]["law"]["withheld"] <= (FEED[60:66].sum() + 10) / 100
    assert "In 68 days, without gaps of 334 days" in digester("replay", "tank.toml", "gap.csv")


def test_dates_are_those_of_the_log_whatever_its_time_zone():
    header, *rows = Path("<b>.csv").read_text().splitlines()
    dated = [f"{date(2024, 4, 1) + timedelta(n)}{row[3:]}" for n, row in enumerate(rows)]
    Path("dated.csv").write_text("\n".join([header.replace("day", "date"), *dated]))
    for zone in ("Asia/Tokyo", "utc", "America/Denver"):
        digester("replay", "tank.toml", "dated.csv", "--timezone", zone, "--html", "back.html")
        assert "2024-04-01 to 2024-07-09" in Path("back.html").read_text("utf-8")


def test_the_config_is_not_written_over():
    done = live.digester("replay", "tank.toml", "<b>.csv", "--html", "tank.toml", cwd=Path.cwd())
    assert (done.returncode, "what this command reads" in done.stderr) == (2, True)


def test_in_the_services_own_run_an_operators_stop_is_no_cut(bench):
    service = bench.service(table := lab_table(start_mode="auto"))
    service.api.change("signals/fos_tac", "r", value=0.2)
    service.api.change("mode", "r", mode="stop")
    service.api.wait(name="r", state="stop")
    service.close()
    config = load_config(bench.write(table))
    replay = replay_journal(config.one(None), Archive.find(config.service.data_dir), False)
    found = backtest(replay, None, SiteRule())
    assert "service's own run" in found.caveat
    assert found.timeline.plan[-1] == 0


def test_a_souring_is_found_in_a_log_of_any_spacing():
    reactor = load_config(Path("tank.toml")).one(None)
    log = read_records(reactor, Path("<b>.csv"))
    time = np.arange(0, 99, 1 / 48)
    fine = replace(
        log, time=time, values={n: np.interp(time, log.time, x) for n, x in log.values.items()}
    )
    for each in (log, fine):
        (souring,) = sourings_in(reactor, each)
        assert 59 <= souring.start <= 61
        assert souring.end > 72


@pytest.mark.slow
def test_a_fit_names_the_souring_and_takes_no_later_feed_as_borne():
    report = json.loads(digester("fit", "tank.toml", "<b>.csv", "--json", "--holdout", "0"))
    limit = report["digester"]["souring_limit"]
    assert limit["borne"] == approx((4 * 6 + 3 * 5) / 7 / 100, rel=0.01)
    (souring,) = limit["sourings"]
    assert souring["feed"] == approx(0.055, rel=0.03)
