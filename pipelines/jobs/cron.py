"""When a job is due."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from croniter import CroniterError, croniter

from fewpass.errors import InputError

_ADVICE = 'Give minute, hour, day, month and weekday, as in "15 2 * * *", or a name such as @daily.'


@dataclass(frozen=True)
class Cron:
    """A cron line, read on the clocks of a time zone."""

    line: str
    zone: tzinfo

    def __post_init__(self) -> None:
        fields = self.line.split()
        # croniter takes a sixth field for seconds, where other schedulers put seconds first, and
        # draws an `R` afresh at every call. Either would run the job at times nobody meant.
        is_plain = len(fields) == 5 and not any(field[0] in "Rr" for field in fields)
        if not (is_plain or self.line.startswith("@")) or not croniter.is_valid(self.line):
            raise InputError(f"schedule {self.line!r} is not a cron line. {_ADVICE}")
        try:
            self.next_after(datetime.now(UTC))
        except CroniterError:
            raise InputError(f"schedule {self.line!r} is never due. Check its days.") from None

    def next_after(self, moment: datetime) -> datetime:
        """The first time due after `moment`, in UTC.

        A line for every hour follows elapsed time. One that names its hours is due once when the
        clocks go back over them, and straight after the change when the clocks skip them.
        """
        times = croniter(self.line, moment.astimezone(self.zone))
        is_for_every_hour = times.expanded[1] == ["*"]
        while True:
            # Times in one zone compare by their wall clock, which is wrong in a repeated hour.
            due: datetime = times.get_next(datetime).astimezone(UTC)
            if due > moment and (is_for_every_hour or not due.astimezone(self.zone).fold):
                return due
