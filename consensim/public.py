"""Everything that `import consensim` offers."""

import consensim.toolkit as toolkit
from consensim.api import ResultWarning, inject, load, report, run, study
from consensim.common.errors import InputError, RunError
from consensim.results import Result, StudyResult, read_result, read_study
from consensim.toolkit import *  # noqa: F403
from launch.scenario.scenario import Scenario
from launch.studies.outcome import Case

__all__ = [
    "Case",
    "InputError",
    "Result",
    "ResultWarning",
    "RunError",
    "Scenario",
    "StudyResult",
    "inject",
    "load",
    "read_result",
    "read_study",
    "report",
    "run",
    "study",
]
__all__ += toolkit.__all__
