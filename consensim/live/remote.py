"""Orders from a page to the running network, sent without making the page wait."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from consensim.common.errors import InputError
from launch.engines.control_channel import Message, ask


class Remote:
    """What an order does shows in the journal. `refusal` says why the last one did nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.refusal = folder, ""
        self._courier = ThreadPoolExecutor(1)  # One thread keeps the orders in order.

    def pace(self, **keys: float | None) -> None:
        self.order({"pace": keys})

    def order(self, request: Message) -> None:
        self._courier.submit(self._send, request)

    def mend(self) -> None:
        self._courier.submit(self._mend)

    def _mend(self) -> None:
        # Apart, because the run refuses a whole request if one of its parts finds nothing to end.
        mended = [self._send({"faults": [{"kind": kind}]}) for kind in ("restart", "heal")]
        self.refusal = "" if any(mended) else "There is nothing to mend."

    def _send(self, request: Message) -> bool:
        self.refusal = ""
        try:
            ask(self._folder, request)
        except (InputError, OSError) as error:
            self.refusal = f"Refused: {error}"
        return not self.refusal
