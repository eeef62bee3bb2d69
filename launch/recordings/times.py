"""Finding the columns of a recorded table that tell the time, and reading them as seconds."""

import re

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, Notice
from consensim.common.wording import quoted
from launch.recordings.own_files import PRIOR_TIME, TAKEN, is_own
from launch.recordings.selection import Selection
from topologies.files.cells import IDENTITY, TIME, is_gap, number, plain_name
from topologies.files.tables import Table
from topologies.files.units import Title, factor, parse_title, to_si, unit_kind

CALENDAR = 1e8  # seconds: a larger time is a date

_DAY = 86_400.0
_SERIAL_1970, _SERIAL_2100 = 25_569, 73_051  # days, as spreadsheets count them
_DATENUM_1970 = 719_529  # days, as MATLAB counts them
_FORMATS = re.compile(r"datenum|hhmmss(?=\.s+$|$)")
_UNIX_UNITS = {"ns": 1e18, "us": 1e15, "ms": 1e12}  # where the Unix times since 2001 begin
_NO_UNIT = re.compile(r"utc|gmt|unix|epoch|local|iso.*|.*(mm:ss|hh:mm|yy).*")
_CLOCK_WORDS = {
    "time",
    "timestamp",
    "stamp",
    "clock",
    "tv",
    "unix",
    "epoch",
    "utc",
    "datenum",
    "hhmmss",
}
_COUNTERS = ("step", "seq", "sequence", "frame", "index", "sample", "count", "counter")
_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?\s?(?:([ap])\.?m\.?)?", re.I)


def time_and_rest(selection: Selection) -> tuple[Array, list[int]]:
    """Each row's time in seconds, and the columns that are left for nodes and values."""
    table = selection.table
    if not len(table.rows):
        raise InputError(f"{table.path}: has a header but no rows; add the data")
    titles = [parse_title(title) for title in table.header or [""] * table.width]
    given = {column for role, column in selection.columns.items() if role != "time"}
    free = [c for c in range(table.width) if c not in given | selection.filtered]
    clocks = sorted((c for c in free if _tells_time(titles[c])), key=lambda c: _rank(titles[c]))
    own = is_own(selection)
    reserved = {
        c
        for c in free
        if titles[c].stem == "step" or (table.header and table.header[c] in (TAKEN, PRIOR_TIME))
    }
    for column in reserved if own else ():
        selection.record(column, "_".join(titles[column].words), values=table.rows[0][column])
    if clocks and 0 in free and not titles[0].words:  # pandas writes its index first
        reserved.add(0)
    main = selection.columns.get("time", clocks[0] if clocks else None)
    if main is None:
        main = _first_column(selection, titles, free)
    others = {column: titles[column] for column in clocks if column != main}
    times, parts = _times(selection, main, titles[main], others, trusted=own)
    # A second clock is no reading, unless it is the column of a node with a name like "t".
    reserved |= {main, *parts, *(c for c, title in others.items() if len(title.stem) > 2)}
    if not (rest := [column for column in range(table.width) if column not in reserved]):
        raise InputError(f"{table.path}: needs a column of times, and columns of values beside it")
    if np.isnan(times).all():
        raise InputError(f"{table.path}: has no row with a time; fill in that column")
    return times, rest


def _tells_time(title: Title) -> bool:
    if title.quantity:
        return title.quantity in ("time", "date")
    last = title.words[-1] if title.words else ""
    return last == "date" or (last in _CLOCK_WORDS and (last != "tv" or bool(title.unit)))


def _is_date(title: Title) -> bool:
    return "date" in title.mentions


def _rank(title: Title) -> tuple[bool, int, bool]:
    """Sorts titles of times: plain ones first, seconds before fractions, and a date alone last."""
    usual = TIME.index(title.stem) if title.stem in TIME else len(TIME)
    in_seconds = unit_kind(title.unit) != "time" or factor(title.unit, "time") == 1
    return _is_date(title) and "time" not in title.stem, usual, not in_seconds


def _first_column(selection: Selection, titles: list[Title], free: list[int]) -> int:
    """Take the first free column for the time, unless its title names something else."""
    title = titles[column := free[0] if free else 0]
    other = title.stem in (*map(plain_name, IDENTITY), *_COUNTERS) or title.mentions - {"time"}
    if other or not free or unit_kind(title.unit) not in (None, "time"):
        problem = "has no column that is titled as the time; say which it is"
        raise selection.refusal(problem, columns={"time": selection.title(column)})
    return column


def _times(
    selection: Selection, main: int, title: Title, others: dict[int, Title], trusted: bool
) -> tuple[Array, list[int]]:
    """The times in `main`, plus any date or clock field in `others`, and which of those it used."""
    table, parts = selection.table, []
    date = next((column for column, other in others.items() if _is_date(other)), None)
    unit = selection.units.get("time") or ("" if _NO_UNIT.fullmatch(title.unit) else title.unit)
    first, of_day = _first_cell(table, main), False
    stated = (selection.units.get("time") or title.unit or "".join(title.words[-1:])).lower()
    form = found[0] if (found := _FORMATS.match(stated)) else ""
    if _OF_DAY.fullmatch(first):
        times, unit, of_day = _time_of_day(table, main), "h:m:s", True
    elif first and number(first) is None:
        times, unit = table.seconds(main), "date"
    elif form == "hhmmss":
        times, unit, of_day = _from_hhmmss(selection, main), form, True
    elif form == "datenum":
        times, unit = _from_datenum(selection, main), form
    elif _is_date(title) and not unit:
        times, unit = _dates(selection, main), "spreadsheet date"
    else:
        times = _from_numbers(selection, main, unit, trusted)
        serial = date is not None and number(_first_cell(table, date)) is not None
        if serial and not unit and not (times >= 1).any():  # A spreadsheet's time of day.
            times, unit, of_day = np.round(times * _DAY, 3), "days", True
    selection.record(main, "time", unit, times, "s")
    if of_day and date is not None:
        days = _dates(selection, date)
        selection.record(date, "time", "date", days, "s")
        times, parts = days - days % _DAY + times, [date]
    elif of_day:
        known = ~np.isnan(times)
        times[known] += _DAY * np.round(
            (np.unwrap(times[known], period=_DAY) - times[known]) / _DAY
        )
    for column, other in others.items():
        if (part := _clock_field(selection, column, other, times, title)) is not None:
            selection.record(column, "time", other.unit, part, "s")
            parts.append(column)
            times = times + part
    return times, parts


def _clock_field(
    selection: Selection, column: int, title: Title, times: Array, main: Title
) -> Array | None:
    """What a column adds to `times`: a fraction of a second, or its minute or hour."""
    table = selection.table
    if unit_kind(title.unit) != "time" or number(_first_cell(table, column)) is None:
        return None
    size = factor(title.unit, "time")
    # A title that is only a unit, as in hour, minute, second, is one field of a clock.
    if size > 1 and title.words == (title.unit,) and main.words == (main.unit,):
        return to_si(table.numbers(column), title.unit, "time")
    if size >= 1 or (times % 1 > 0).any():
        return None
    part = to_si(table.numbers(column), title.unit, "time")
    return None if ((part < 0) | (part >= 1)).any() else part


def _first_cell(table: Table, column: int) -> str:
    cells = (table.rows[row][column] for row in range(len(table.rows)))
    return next((cell for cell in cells if not is_gap(cell)), "")


def _from_numbers(selection: Selection, column: int, unit: str, trusted: bool) -> Array:
    """Numbers in `unit`. Without one they are seconds, unless they look like dates in another."""
    table = selection.table
    values = table.numbers(column)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if max(-low, high) > 1e30:
        line = table.lines[int(np.nanargmax(np.abs(values)))]
        raise InputError(f"{table.path}: line {line}: {max(-low, high):g} is no time; mend it")
    try:
        size = factor(unit, "time")
    except InputError as error:
        problem = f"column {quoted(selection.title(column))}: {error}, hhmmss, datenum"
        raise selection.refusal(problem, units={"time": "s"}) from None
    serial = low > _SERIAL_1970 and high < _SERIAL_2100
    if not unit and not trusted:
        likely = [(u, f"Unix time in {u}") for u, at in _UNIX_UNITS.items() if at < low < 5 * at]
        # As days, these rows are at most an hour apart; as seconds, they come faster than 20 Hz.
        if serial and 0 < high - low < 400 and np.nanmedian(np.diff(np.unique(values))) < 0.05:
            likely = [("days", "a spreadsheet's date")]
        for other, what in likely:
            problem = (
                f"column {quoted(selection.title(column))} may be {what}; give its unit, "
                'which is "s" if it is not'
            )
            raise selection.refusal(problem, units={"time": other})
        _warn_if_not_seconds(selection, column, values)
    if size == _DAY and serial:
        return _from_serial(values)
    if size < 1e-6 and low * size > CALENDAR:
        # Dividing so large a count would round a second time, and could lose a microsecond.
        whole, part = np.divmod(values, round(1 / size))
        return whole + np.round(part * size, 6)
    return to_si(values, unit, "time")


def _warn_if_not_seconds(selection: Selection, column: int, values: Array) -> None:
    """Warn if numbers that are read as seconds seem to be hhmmss, or MATLAB's days."""
    times = np.unique(values[~np.isnan(values)])
    if len(times) < 4:
        return
    if times[0] < 100 and 235_900 <= times[-1] < 240_000:  # It may pass midnight.
        times = np.roll(times, -1 - np.diff(times).argmax())
    steps, turns, clock = np.abs(np.diff(times)), np.diff(times // 100) != 0, _hhmmss(times)
    if _datenums(times) and np.median(steps) < 70 / _DAY:  # As seconds, over 1,200 rows in each.
        unit, sign = "datenum", "days, as MATLAB counts them"
    elif turns.any() and not turns.all() and not np.isnan(clock).any():
        # As seconds, the log would pause from each 60 to the next 100.
        usual, turn = np.median(steps[~turns]), (np.diff(clock) % _DAY)[turns].min()
        if abs(turn - usual) > min(2 * usual, abs(steps[turns].min() - usual) / 2):
            return
        unit, sign = "hhmmss", "hours, minutes and seconds run together"
    else:
        return
    text = (
        f"{selection.table.path.name}: the column {quoted(selection.title(column))} is read as "
        f'seconds, but seems to hold {sign}; say which with units ("s" for seconds): '
        f"{selection.mend(units={'time': unit})}"
    )
    selection.notices.append(Notice("time-unit", text))


def _hhmmss(values: Array) -> Array:
    """Seconds since midnight; NaN for a number that is no time of day."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    valid = (values >= 0) & (hours < 24) & (minutes < 60) & (seconds < 61)
    return np.where(valid, np.round(3600 * hours + 60 * minutes + seconds, 6), np.nan)


def _from_hhmmss(selection: Selection, column: int) -> Array:
    times = _hhmmss(values := selection.table.numbers(column))
    wrong = np.isnan(times) & ~np.isnan(values)
    problem = f"{values[wrong.argmax()]:.15g} is no time in hhmmss, such as 235959.5"
    selection.refuse_rows(wrong, f"{problem}; mend it, or give another unit")
    return times


def _datenums(values: Array) -> bool:
    """Whether all could be MATLAB's dates from 1970 to 2100."""
    return not ((values < _DATENUM_1970) | (values > _DATENUM_1970 + 130 * 365.25)).any()


def _from_datenum(selection: Selection, column: int) -> Array:
    """MATLAB's days as seconds, rounded to the millisecond since a float holds them to 10 µs."""
    days = selection.table.numbers(column)
    if ((days < _DATENUM_1970 / 2) | (days > 2 * _DATENUM_1970)).any():
        problem = (
            f"column {quoted(selection.title(column))} holds numbers that are no dates of "
            "MATLAB's, such as 739312.5; give their unit"
        )
        raise selection.refusal(problem, units={"time": "days"})
    return np.round((days - _DATENUM_1970) * _DAY, 3)


def _dates(selection: Selection, column: int) -> Array:
    """A column that is titled as a date. Its numbers are a spreadsheet's, and never seconds."""
    table = selection.table
    if number(_first_cell(table, column)) is None:
        return table.seconds(column)
    values = table.numbers(column)
    if "datenum" in parse_title(str(selection.title(column))).words:
        return _from_datenum(selection, column)
    if ((values <= _SERIAL_1970) | (values >= _SERIAL_2100)).any():
        problem = (
            f"column {quoted(selection.title(column))} is titled as a date but holds numbers that "
            "are no spreadsheet's dates; write them like 2024-01-31, or give their unit"
        )
        unit = next((u for u, at in _UNIX_UNITS.items() if np.nanmax(values) > at), "s")
        raise selection.refusal(problem, units={"time": "datenum" if _datenums(values) else unit})
    return _from_serial(values)


def _from_serial(days: Array) -> Array:
    """A spreadsheet's days as seconds. Spreadsheets keep times to the millisecond."""
    return np.round((days - _SERIAL_1970) * _DAY, 3)


def _time_of_day(table: Table, column: int) -> Array:
    """Seconds since midnight."""
    cells, index = table.texts(column)
    seconds = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells):
        if match := _OF_DAY.fullmatch(cell):
            hour, minute, second, half = match.groups()
            hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        if match and (second or half):  # 12:30 could be minutes and seconds.
            seconds[k] = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        elif not is_gap(cell):
            raise InputError(
                f"{table.path}: line {table.lines[int((index == k).argmax())]}: {quoted(cell)} is "
                "not a time of day; write hours, minutes and seconds, like 12:00:00.5"
            )
    return seconds[index]
