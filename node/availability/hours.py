"""The hours of the week in which a node may work, by the machine's local clock."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

DAYS: Final = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_SETS: Final = {"weekdays": range(5), "weekends": range(5, 7), "daily": range(7)}
ALWAYS: Final = "always"
DAY: Final = 24 * 60  # Minutes, like the next two.
WEEK: Final = 7 * DAY
QUARTER: Final = 15  # Clocks change only on a quarter of an hour.

_TIME: Final = r"([0-9]{1,2})(?:[:.]?([0-9]{2}))? ?(am|pm)?"


@dataclass(frozen=True)
class Hours:
    text: str  # How it was understood. Parsing this gives the same hours.
    minutes: frozenset[int]  # From Monday's midnight.

    def include(self, when: float) -> bool:
        return _minute_of_week(when) in self.minutes

    def next_start(self, when: float) -> float:
        """The Unix time of the next minute that they include."""
        minute = int(when // 60)
        while True:
            local, steps = _minute_of_week(minute * 60), QUARTER - minute % QUARTER
            for step in range(steps):
                if (local + step) % WEEK in self.minutes:
                    return (minute + step) * 60.0
            minute += steps


def parse_hours(text: str) -> Hours:
    """From a text such as `Mon-Fri 19:00-07:00, Sat-Sun`. Raises ValueError, with the cause."""
    tidy = re.sub(r" ?(?:[-\u2013\u2014]|\bto\b) ?", "-", " ".join(text.lower().split()))
    if tidy == ALWAYS:
        return Hours(ALWAYS, frozenset(range(WEEK)))
    if match := re.search(r"(?:^|[ ,;])([a-z]+),([a-z]+) [0-9]", tidy):
        first, second = match[1].title(), match[2].title()
        raise ValueError(
            f"is the time for {first:.9} too? If so, write `{first:.9} {second:.9}`; "
            "if not, put a space after the comma"
        )
    entries = [_entry(part.strip()) for part in re.split("[,;]", tidy) if part.strip()]
    if not entries:
        raise ValueError(f"no hours are given; `{ALWAYS}` lifts the limit")
    minutes = frozenset().union(*(entry.minutes for entry in entries))
    return Hours(", ".join(entry.text for entry in entries), minutes)


def _entry(text: str) -> Hours:
    """Days, times of day, or both. A span that passes midnight belongs to the day of its start."""
    split = re.search("[0-9]|$", text)
    assert split
    words = text[: split.start()].removesuffix("all day").split() or ["daily"]
    days = {day for word in words for day in _days(word)}
    spans = list(_spans(text[split.start() :]))
    minutes = frozenset(
        (day * DAY + minute) % WEEK
        for day in days
        for start, end in spans or [(0, DAY)]
        for minute in range(start, end if end > start else end + DAY)
    )
    times = " ".join("-".join(f"{at // 60:02}:{at % 60:02}" for at in span) for span in spans)
    return Hours(f"{' '.join(words).title()} {times or 'all day'}", minutes)


def _days(word: str) -> list[int]:
    if days := DAY_SETS.get(word) or DAY_SETS.get(f"{word}s"):
        return list(days)
    first, dash, last = word.partition("-")
    start, end = _day(first, word), _day(last if dash else first, word)
    return [(start + step) % 7 for step in range((end - start) % 7 + 1)]


def _day(name: str, word: str) -> int:
    found = [number for number, day in enumerate(DAYS) if f"{day}s".startswith(name)]
    if len(found) != 1:
        raise ValueError(f"`{name or word:.30}` is not a day such as Mon")
    return found[0]


def _spans(text: str) -> Iterator[tuple[int, int]]:
    while text:
        if not (match := re.match(rf"{_TIME}-{_TIME}(?: |$)", text)):
            raise ValueError(f"`{text:.30}` is not a span of time such as 19:00-07:00")
        span = match[0].strip()
        if bool(match[3]) != bool(match[6]):
            raise ValueError(f"`{span}` needs am or pm on both of its times, or on neither")
        start, end = _minute(span, *match.groups()[:3]) % DAY, _minute(span, *match.groups()[3:])
        if start == end:
            raise ValueError(f"`{span}` ends when it starts; a whole day is 00:00-24:00")
        yield start, end
        text = text[match.end() :]


def _minute(span: str, hours: str, minutes: str | None, half: str | None) -> int:
    hour, minute = int(hours), int(minutes or 0)
    if minute >= 60 or hour * 60 + minute > DAY or (half and not 1 <= hour <= 12):
        raise ValueError(f"`{span}` has a time that no clock shows")
    return (hour % 12 + 12 * (half == "pm") if half else hour) * 60 + minute


def _minute_of_week(when: float) -> int:
    local = time.localtime(when)
    return local.tm_wday * DAY + local.tm_hour * 60 + local.tm_min
