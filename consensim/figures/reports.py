"""Writing the report of a result folder."""

from pathlib import Path

from consensim.figures import pages, papers, runs, studies
from consensim.figures.pages import Section
from consensim.results import read_study
from consensim.viewing.history import History, summary_of, undamaged
from launch.results.journal import records
from launch.results.summary import replace_file
from topologies.errors import InputError

REPORT, FIGURES = "report.html", "figures"


def write_report(folder: Path) -> tuple[Path, list[Path]]:
    """The paths of the page, and of the figures' files."""
    with undamaged(folder):
        sections = _sections(folder)
    images, written = dict[str, bytes](), list[Path]()
    try:
        for chart in (chart for section in sections for chart in section.charts):
            (folder / FIGURES).mkdir(exist_ok=True)
            figure = chart.draw()
            images[chart.name] = figure.rendered("png")
            for suffix, data in (("png", images[chart.name]), ("pdf", figure.rendered("pdf"))):
                written.append(folder / FIGURES / f"{chart.name}.{suffix}")
                written[-1].write_bytes(data)
        replace_file(folder / REPORT, pages.html(sections, images, whole=True))
    except OSError as error:
        raise InputError(f"cannot write the report in {folder}: {error.strerror}") from None
    return folder / REPORT, written


def _sections(folder: Path) -> list[Section]:
    summary = summary_of(folder)
    if "papers" in summary:
        return list(papers.sections(folder, summary))
    if "cases" in summary:
        return [studies.section(summary, read_study(folder).cases)]
    # One record at a time: a long run's estimates need not fit in memory.
    journal = records(folder)
    if not (header := next(journal, None)):
        raise InputError(f"the journal in {folder} is empty or damaged")
    return [runs.section(summary, History(header, summary["scenario"], journal))]
