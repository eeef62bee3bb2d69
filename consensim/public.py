"""Everything that `import consensim` offers."""

from consensim.api import inject, load, report, run, study
from consensim.results import Result, StudyResult, read_result, read_study
from launch.scenario.scenario import Scenario
from launch.studies.outcome import Case
from network.sensing import Reading
from node.consensus.base import Average
from node.exchange import Broadcast, Inbox, Place, Send
from node.filters.base import Estimate
from node.filters.ukf import predict, update
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.plan import RunError
from node.programs.base import Setup
from topologies.errors import InputError

__all__ = [
    "Average",
    "Broadcast",
    "Case",
    "Estimate",
    "Gaussian",
    "Inbox",
    "InputError",
    "Place",
    "Reading",
    "Result",
    "RunError",
    "Scenario",
    "Send",
    "Setup",
    "StudyResult",
    "Tick",
    "inject",
    "load",
    "predict",
    "read_result",
    "read_study",
    "report",
    "run",
    "study",
    "update",
]
