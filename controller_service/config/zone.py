"""The site's time zone."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


@dataclass(frozen=True)
class Zone:
    """Without a name, it is this computer's."""

    name: str | None = None

    def __call__(self, unix: float) -> float:
        """Return the seconds east of UTC at a Unix time."""
        moment = datetime.fromtimestamp(min(max(unix, 0), 4e9), UTC)
        offset = moment.astimezone(ZoneInfo(self.name) if self.name else None).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def unix(self, moment: date) -> float:
        """Return the Unix time of a date's midnight, or of a time that may have no zone."""
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        if not 1971 <= moment.year <= 2200:
            raise ValueError("a date must lie between the years 1971 and 2200")
        if moment.tzinfo is None and self.name:
            moment = moment.replace(tzinfo=ZoneInfo(self.name))
        return moment.timestamp()


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('is not a known time zone, such as "Europe/Berlin"') from None
    return name
