"""The date that a unit such as ``seconds since 2020-01-01 12:00 -6:00`` counts from."""

import re

from bayes_tm.data.clock import Instant
from bayes_tm.data.names import split_epoch
from bayes_tm.data.options import option
from bayes_tm.data.times.dates import is_stamp, parse_stamps
from bayes_tm.errors import InputError

# By the CF conventions all after the year is optional, and so are leading zeros and a zone's sign.
_CF_EPOCH = re.compile(
    r"""(?ix) (?P<year>\d{4}) (?: -(?P<month>\d\d?) (?:-(?P<day>\d\d?))? )?
    (?: (?:\s+|T|_) (?P<hour>\d\d?) (?: :(?P<minute>\d\d?) (?: :(?P<second>\d\d?(?:\.\d*)?) )? )? )?
    \s* (?: \(? (?:Z|UTC|GMT) \)? )?
    (?: (?: \s*(?P<sign>[-+]) | \s+ ) (?P<hours>2[0-3]|[01]?\d)
        (?: :(?P<minutes>[0-5]?\d) (?::00)? | (?P<packed>[0-5]\d) )? (?:\s*UTC)? )?"""
)


def counts_from_a_date(unit: str) -> bool:
    return re.search(r"\d{4}|\d[-/.]\d", split_epoch(unit)[1]) is not None


def iso_epoch(text: str) -> str | None:
    """Write a date that follows the CF conventions in full, as no parser can mistake it."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text)
    text = re.sub(r"(?<=\d[T ])(\d\d)(\d\d)(\d\d)?(?![\d:])", r"\1:\2:\3", text, count=1)
    if not (found := _CF_EPOCH.fullmatch(re.sub(r":(?!\d)", "", text))):
        return None
    second, _, fraction = (found["second"] or "0").partition(".")
    date = f"{found['year']}-{found['month'] or 1:0>2}-{found['day'] or 1:0>2}"
    time = f"{found['hour'] or 0:0>2}:{found['minute'] or 0:0>2}:{second:0>2}"
    zone = f"{found['hours'] or 0:0>2}:{found['minutes'] or found['packed'] or 0:0>2}"
    offset = "" if zone == "00:00" else f"{found['sign'] or '+'}{zone}"
    return f"{date} {time}{f'.{fraction}'.rstrip('0').rstrip('.')}{offset}"


def epoch_of(unit: str, order: str | None = None) -> Instant:
    """Return the Unix time of the date in a unit such as ``s since 2020-01-01``; zero if none."""
    if not counts_from_a_date(unit):
        return Instant(0.0)
    given = split_epoch(unit)[1]
    date = iso_epoch(given) or given
    epoch = parse_stamps([date], 1, order, 60, lambda _: repr(unit)) if is_stamp(date) else None
    if epoch is None or epoch.undated:
        raise InputError(
            f"the date in the unit {unit!r} is in doubt. Write it as 2024-01-31 12:00:00+01:00, or "
            f"count from zero with {option('time_unit')}."
        )
    return Instant(epoch.origin, float(epoch.seconds[0]))
