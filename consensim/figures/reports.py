"""Writing the report of a result folder."""

from contextlib import closing
from pathlib import Path

from consensim.common.errors import InputError
from consensim.figures import pages, papers, runs, studies
from consensim.figures.pages import Section
from consensim.results import read_study
from consensim.viewing.history import History, summary_of, undamaged
from launch.results.folder import refusing, unreplaced
from launch.results.journal import JOURNAL, records
from launch.results.lock import starting
from launch.results.no_manifest import manifest_of
from launch.results.summary import as_recorded
from launch.signals import uninterrupted

REPORT, FIGURES, TABLE = "report.html", "figures", "table.tex"


def write_report(folder: Path) -> tuple[Path, list[Path]]:
    """The paths of the page, and of the figures' files."""
    images, files = dict[str, bytes](), dict[str, bytes]()
    with unreplaced(folder):
        with undamaged(folder):
            sections, texts = _contents(folder)
        for chart in (chart for section in sections for chart in section.charts):
            figure = chart.draw()
            images[chart.name] = files[f"{FIGURES}/{chart.name}.png"] = figure.rendered("png")
            files[f"{FIGURES}/{chart.name}.pdf"] = figure.rendered("pdf")
        page = pages.html(sections, images, whole=True)
    figures = [folder / name for name in files]
    files |= {name: text.encode() for name, text in texts.items()}
    files[REPORT] = page.encode()
    with refusing(folder), closing(manifest_of(folder)) as manifest, uninterrupted():
        for name in files:
            manifest.check(name)
        for name, content in files.items():
            manifest.write(name, content)
    return folder / REPORT, figures


def _contents(folder: Path) -> tuple[list[Section], dict[str, str]]:
    """The page's sections, and further files by name."""
    summary = summary_of(folder)
    if "papers" in summary:
        return list(papers.sections(folder, summary)), {}
    if "cases" in summary:
        study = read_study(folder)
        table = {f"{FIGURES}/{TABLE}": study.to_latex()} if study.cases else {}
        return [studies.section(summary, study.cases)], table
    file = folder / JOURNAL
    if summary["status"] == "running" and not (file.exists() and file.stat().st_size):
        raise starting(folder)
    # One record at a time: a long run's estimates need not fit in memory.
    journal = records(folder)
    if not (header := next(journal, None)):
        raise InputError(f"the journal in {folder} is empty or damaged")
    history = History(header, summary["scenario"], journal)
    return [runs.section(as_recorded(summary, len(history)), history)], {}
