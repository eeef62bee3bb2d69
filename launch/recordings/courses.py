"""Courses, which are clockwise from north, as headings, which are anticlockwise from east."""

import numpy as np

from consensim.common.arrays import Array
from consensim.common.wording import naming, quoted
from launch.recordings.selection import Selection
from topologies.files.units import parse_title, to_si


def course_as_heading(selection: Selection, column: int, role: str, unit: str) -> Array | None:
    """The headings in radians, if `role` is a heading and the column is titled as a course.

    Courses without a unit are in degrees if any is more than a full turn of radians.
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
