"""Orders from a page to the running network, sent without making the page wait."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from consensim.common.errors import InputError
from launch.engines.control_channel import Message, ask


class Remote:
    """`notice` tells what became of the last order."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.notice = folder, ""
        self._courier = ThreadPoolExecutor(1)  # One thread keeps the orders in order.

    def pace(self, **keys: float | None) -> None:
        self._courier.submit(self._send, {"pace": keys}, "")

    def inject(self, doing: str, fault: Message) -> None:
        self._courier.submit(self._send, {"faults": [fault]}, doing)

    def mend(self) -> None:
        self._courier.submit(self._mend)

    def _mend(self) -> None:
        # Apart, because the run refuses a whole request if one of its parts finds nothing to end.
        orders = ({"faults": [{"kind": kind}]} for kind in ("restart", "heal"))
        mended = [self._send(order, "Mending everything") for order in orders]
        self.notice = max(mended) or "There is nothing to mend."

    def _send(self, request: Message, doing: str) -> str:
        """The notice of success, or nothing."""
        try:
            step = ask(self._folder, request)["step"]
        except (InputError, OSError) as error:
            self.notice = f"Refused: {error}"
            return ""
        self.notice = doing and f"{doing} at step {step:,}."
        return self.notice
