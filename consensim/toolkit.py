"""The public names that a user's own algorithm needs. They are light enough for a node process."""

import consensim.information as information
import consensim.linalg as linalg
from network.sensing import Reading
from node.consensus.base import Average
from node.exchange import Broadcast, Inbox, Place, Send
from node.filters.base import Estimate
from node.filters.ukf import predict, update
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.programs.base import Setup

__all__ = [
    "Average",
    "Broadcast",
    "Estimate",
    "Gaussian",
    "Inbox",
    "Place",
    "Reading",
    "Send",
    "Setup",
    "Tick",
    "information",
    "linalg",
    "predict",
    "update",
]
