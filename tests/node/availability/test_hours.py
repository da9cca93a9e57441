"""The parser of `--hours`, and the local clock."""

import time
from datetime import datetime

import pytest

from treeswarm.node.availability.hours import parse_hours

NIGHTS = "Mon-Fri 19:00-07:00, Sat-Sun"


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture
def berlin(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be changed")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "hours_a_week"),
    [
        (NIGHTS, 5 * 12 + 48 - 7),  # Friday's night reaches into Saturday.
        ("  weekdays 7pm \u2013 7am; WEEKEND,", 5 * 12 + 48 - 7),
        ("monday to friday 19-7, sat, sundays", 5 * 12 + 48 - 7),
        ("22:30-6:00", 7 * 7.5),
        ("Fri-Mon", 96),
        ("Tues Thurs 9-12 1400-1730", 13),
        ("Sun 12pm-12am", 12),
        ("00:00-24:00", 168),
        ("Always", 168),
    ],
)
def test_hours_are_read_in_many_spellings_and_written_in_one(text, hours_a_week):
    hours = parse_hours(text)
    assert len(hours.minutes) == 60 * hours_a_week
    assert parse_hours(hours.text) == hours


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no hours are given"),
        ("Mon-Fry 19-7", "`fry` is not a day"),
        ("Mon- 19-7", "`mon-` is not a day"),
        ("T 9-17", "`t` is not a day"),
        ("Mon 19:00", "`19:00` is not a span"),
        ("Mon 9-17 Tue", "`tue` is not a span"),
        ("25:00-07:00", "no clock shows"),
        ("19:60-07:00", "no clock shows"),
        ("7-7", "ends when it starts"),
        ("7-11pm", "am or pm on both"),
        ("Mon,Wed 9-17", "write `Mon Wed`"),
    ],
)
def test_bad_hours_are_refused_with_their_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_hours(text)


@pytest.mark.parametrize(
    ("text", "now", "start"),
    [
        (NIGHTS, "2026-03-24T06:59+01:00", None),  # A Tuesday.
        (NIGHTS, "2026-03-24T07:00+01:00", "2026-03-24T19:00+01:00"),
        (NIGHTS, "2026-03-23T03:00+01:00", "2026-03-23T19:00+01:00"),
        ("Sun 22:00-02:00", "2026-03-23T01:00+01:00", None),
        ("Sun 09:07-10:00", "2026-03-28T12:01+01:00", "2026-03-29T09:07+02:00"),
        # In spring there is no 02:30, and in autumn there are two.
        ("02:30-05:00", "2026-03-29T01:00+01:00", "2026-03-29T03:00+02:00"),
        ("Sun 02:10-02:50", "2026-03-29T01:00+01:00", "2026-04-05T02:10+02:00"),
        ("02:10-02:50", "2026-10-25T02:55+02:00", "2026-10-25T02:10+01:00"),
    ],
)
def test_hours_follow_the_local_clock(berlin, text, now, start):
    hours = parse_hours(text)
    assert hours.include(at(now)) == (start is None)
    assert hours.next_start(at(now)) == at(start or now)
