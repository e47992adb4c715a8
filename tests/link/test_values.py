import math
import struct
from datetime import UTC, datetime

import pytest
from asyncua import ua
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller_service.config.tags import Tag
from controller_service.control.feeding.limits import Limits
from controller_service.link import TagType
from controller_service.link.opcua.variables import TYPES, plain_value, tag_type
from controller_service.link.values import (
    PumpEncoder,
    next_beat,
    reading_of,
    time_of,
)
from controller_service.runtime.schedule import Schedule


@settings(derandomize=True, database=None, deadline=None)
@given(
    low=st.floats(0, 1),
    span=st.floats(0.5, 2),
    share=st.sampled_from([0, 1]) | st.floats(0, 1),
    scale=st.sampled_from([0.01, -0.01, 0.3]),
    kind=st.sampled_from([TYPES["Float"], TYPES["Double"], TYPES["Int16"], TYPES["Int32"]]),
)
def test_the_pump_stays_within_its_limits_after_rounding(low, span, share, scale, kind):
    tag, high = Tag("i=1", "L/h", 0.1, scale), low + span
    sent = PumpEncoder(tag, Limits(low, high, low), kind).encode(low + share * span)
    if kind == TYPES["Float"]:
        (sent,) = struct.unpack("f", struct.pack("f", sent))
    assert low - 1e-9 <= tag.to_canonical(sent) <= high + 1e-9
    assert tag.to_canonical(sent) == approx(low + share * span, abs=0.1 * abs(scale))


def test_stop_is_zero_even_below_the_floor_and_nan_never_goes_out():
    encoder = PumpEncoder(Tag("i=1", "L/h", 0.01), Limits(0.2, 1, 0.2), TYPES["Int16"])
    assert encoder.encode(0.0) == 0
    with pytest.raises(ValueError, match="nan"):
        encoder.encode(math.nan)


@pytest.mark.parametrize(
    ("factor", "kind", "cause"),
    [
        (1e-6, TYPES["Int16"], "cannot hold"),
        (2, TYPES["Int16"], "coarse"),
        (1, TagType("String", "other"), "number"),
    ],
)
def test_a_tag_that_cannot_hold_the_range_is_refused(factor, kind, cause):
    with pytest.raises(ValueError, match=cause):
        PumpEncoder(Tag("i=1", "L/h", factor), Limits(0, 1, 0), kind)


@pytest.mark.parametrize(
    ("kind", "last", "following"),
    [
        (TYPES["Byte"], 255, 0),
        (TYPES["Int16"], 32767, 0),
        (TYPES["Int16"], 7, 8),
        (TYPES["Float"], 2.0**24, 0.0),
        (TYPES["Double"], math.nan, 0.0),
        (TYPES["Boolean"], True, False),
    ],
)
def test_the_heartbeat_wraps_where_its_type_ends(kind, last, following):
    beat = next_beat(last, kind)
    assert (beat, type(beat)) == (following, type(following))


@pytest.mark.parametrize("value", [None, "7.1 pH", "1,234", "nan", "", True, [1.0, 2.0]])
def test_what_is_not_one_number_is_a_bad_reading(value):
    assert reading_of(plain_value(ua.DataValue(ua.Variant(value))), Tag("i=1", "")).quality == "bad"


@pytest.mark.parametrize(
    ("text", "number"), [("7.1", 7.1), (" 7,12\r\n", 7.12), ("-1e-3", -0.001), ("0,125", 0.125)]
)
def test_a_number_may_come_as_text(text, number):
    assert plain_value(ua.DataValue(ua.Variant(text))) == (number, "good")


@pytest.mark.parametrize(
    ("last", "span", "following"), [(100, (0, 100), 0), (3, (10, 20), 10), (19, (10, 20.5), 20)]
)
def test_the_heartbeat_wraps_where_its_range_ends(last, span, following):
    assert next_beat(last, TYPES["Int16"], span) == following


def test_timestamps_are_no_part_of_a_reading():
    old = ua.DataValue(ua.Variant(3.0), SourceTimestamp=datetime(1601, 1, 1, tzinfo=UTC))
    assert reading_of(plain_value(old), Tag("i=1", "", 2.0, 10.0, 1.0)) == (62.0, "good")


def test_a_vendors_type_is_known_by_its_value_and_a_clock_may_be_a_datetime():
    real = ua.DataValue(ua.Variant(1.0, ua.VariantType.Float))
    assert tag_type(ua.NodeId(3007, 3), None, real) == TYPES["Float"]
    assert tag_type(ua.NodeId(ua.ObjectIds.Number), ua.VariantType.Variant, real) == TYPES["Float"]
    assert time_of(datetime(1970, 1, 3, 12, tzinfo=UTC), 1.0) == 2.5


def test_the_schedule_does_not_drift_and_skips_what_it_has_missed():
    schedule, now, slots = Schedule(1.0), 100.0, []
    for duration in [0.3] * 1000 + [2.5, 0.3]:
        slots.append(schedule.begin(now))
        now += duration
        now += schedule.finish(now) + 0.01  # every wake-up comes late
    assert slots == [*range(100, 1101), 1103]
    assert schedule.overruns == 2
