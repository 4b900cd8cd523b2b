from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from fewpass.pipelines.jobs.cron import Cron

# Santiago and Havana change at midnight, and Lord Howe by half an hour.
ZONES = ["Europe/Berlin", "America/New_York", "America/Santiago", "America/Havana"]
ZONES += ["Australia/Lord_Howe"]


def times_due(line, zone, start, days):
    cron, times = Cron(line, ZoneInfo(zone)), [start]
    while (due := cron.next_after(times[-1])) < start + timedelta(days):
        times.append(due)
    return times[1:]


def changes_of_2025(zone):
    days = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(n) for n in range(365)]
    offsets = {day: day.astimezone(ZoneInfo(zone)).utcoffset() for day in days}
    changes = [day for day, following in pairwise(days) if offsets[day] != offsets[following]]
    assert len(changes) == 2
    return changes


@pytest.mark.parametrize("zone", ZONES)
def test_a_daily_line_is_due_once_on_each_date(zone):
    for change in changes_of_2025(zone):
        for line in (f"{minute} {hour} * * *" for minute in (0, 45) for hour in (0, 1, 2, 3, 23)):
            times = times_due(line, zone, change - timedelta(3, seconds=1), days=7)
            dates = Counter(due.astimezone(ZoneInfo(zone)).date() for due in times)
            assert [dates[change.date() + timedelta(n)] for n in range(-1, 3)] == [1] * 4, line


@pytest.mark.parametrize("zone", ZONES)
def test_a_line_for_every_hour_follows_elapsed_time(zone):
    for change in changes_of_2025(zone):
        times = times_due("*/15 * * * *", zone, change, days=1.1)
        assert {b - a for a, b in pairwise(times)} == {timedelta(minutes=15)}


def test_a_skipped_time_is_due_at_the_change_and_a_repeated_one_the_first_time():
    cron = Cron("30 2 * * *", ZoneInfo("Europe/Berlin"))

    def next_after(text):
        return f"{cron.next_after(datetime.fromisoformat(text)).astimezone(cron.zone):%d %H:%M%z}"

    assert next_after("2025-03-30T00:00+01:00") == "30 03:00+0200"
    assert next_after("2025-10-26T00:00+02:00") == "26 02:30+0200"
    assert next_after("2025-10-26T02:10+01:00") == "27 02:30+0100"
