"""A recorded column's values in SI units, and its compass courses as headings."""

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.common.wording import naming, quoted
from launch.recordings.selection import Selection
from topologies.files.units import Kind, factor, parse_title, si_unit, to_si

_SPELLED_OUT = {"m": "metres", "rad": "radians"}


def in_si(
    selection: Selection, column: int, values: Array, name: str, unit: str, kind: Kind
) -> Array:
    """Convert the `values` of the component `name` from `unit`. An empty unit means SI."""
    usual = si_unit(kind)
    try:
        size = factor(unit, kind)
    except InputError as error:
        problem = f"column {quoted(selection.title(column))}: {error}, like this"
        raise selection.refusal(problem, units={name: usual}) from None
    if size != 1:
        selection.note(f"converted {name} from {unit} to {_SPELLED_OUT.get(usual, usual)}")
        return to_si(values, unit, kind)
    if kind == "angle" and not unit and (np.abs(values) > 4 * np.pi).any():
        selection.note(
            f'{name} is read as radians but exceeds 4π; if it is in degrees, add " (deg)" to '
            f"the title of its column, or write, {selection.mend(units={name: 'deg'})}"
        )
    return values


def course_as_heading(selection: Selection, column: int, role: str, unit: str) -> Array | None:
    """The headings in radians, if `role` is a heading and the column is titled as a course.

    A course is clockwise from north, and a heading is anticlockwise from east.
    Courses without a unit are in degrees if any exceeds 2π.
    """
    title, wanted = str(selection.title(column)), parse_title(role)
    if not parse_title(title).is_course or wanted.is_course or "heading" not in wanted.mentions:
        return None
    courses = selection.values(column)
    unit = unit or ("deg" if (np.abs(courses) > 2 * np.pi + 0.01).any() else "rad")
    with naming(f"{selection.table.path}: column {quoted(title)}"):
        headings = np.pi / 2 - to_si(courses, unit, "angle")
    selection.record(column, role, f"{unit}, clockwise from north", headings, "rad")
    return headings
