"""Sections of text, tables and figures, as HTML that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment

from consensim.common.wording import printable
from consensim.figures.sheet import Chart

_IN_A_CELL = 2  # figures


class ReportTable(NamedTuple):
    """A table of texts. Its header may be empty."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many of the first columns are words. The others are numbers."""
    title: str = ""
    notes: Sequence[str] = ()
    """Sentences under the table."""


class Section(NamedTuple):
    title: str
    texts: Sequence[str]
    warnings: Sequence[str]
    tables: Sequence[ReportTable]
    charts: Sequence[Chart]


def html(sections: Sequence[Section], images: Mapping[str, bytes], *, whole: bool) -> str:
    """`images` are the charts to show, as PNG by name."""
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = files("consensim.figures").joinpath("report.html").read_text(encoding="utf-8")
    encoded = {name: b64encode(image).decode() for name, image in images.items()}
    return environment.from_string(template).render(sections=sections, images=encoded, whole=whole)


def cell(section: Section) -> str:
    """For a notebook: the tables and the first figures."""
    images = {c.name: c.draw().rendered("png", 130) for c in section.charts[:_IN_A_CELL]}
    return html([section], images, whole=False)
