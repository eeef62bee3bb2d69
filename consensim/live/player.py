"""Which step a page shows: the newest of a running network, or any that was recorded."""

from consensim.live.feed import Feed
from consensim.live.pace import watchable
from consensim.live.remote import Remote

_FLAT_OUT = 200.0  # steps a second in playback


class Player:
    """The play buttons steer the run while the page shows its newest step, else the playback."""

    def __init__(self, feed: Feed, remote: Remote | None) -> None:
        header = feed.history.header
        self._feed, self._remote = feed, remote
        self._speed: float | None = watchable(header["steps"], header["dt"])
        self._following, self._playing, self._position = feed.running, not feed.running, 1.0

    @property
    def step(self) -> int:
        """Zero before the first has been recorded."""
        recorded = len(self._feed.history)
        return recorded if self._following else min(recorded, int(self._position))

    @property
    def live(self) -> bool:
        return self._following and self._feed.running

    @property
    def remote(self) -> Remote | None:
        """The way to change the run, if this page may do so now."""
        return self._remote if self.live else None

    @property
    def paused(self) -> bool:
        return bool(self._feed.history.pace["paused"]) if self.live else not self._playing

    @property
    def speed(self) -> float | None:
        return self._feed.history.pace["speed"] if self.live else self._speed

    def advance(self, seconds: float) -> None:
        if self._playing:
            if self._speed and len(history := self._feed.history):
                self._position = history.later(self._position, seconds * self._speed)
            else:
                self._position += seconds * _FLAT_OUT
            if self._position >= (recorded := len(self._feed.history)):
                self._position = max(1, recorded)
                if not self._feed.behind:
                    self.follow()

    def follow(self) -> None:
        self._following, self._playing = True, False

    def seek(self, step: int) -> None:
        self._following, self._playing, self._position = False, False, max(1, step)
        if step >= len(self._feed.history) and not self._feed.behind:
            self.follow()

    def toggle(self) -> None:
        if self.remote:
            self.remote.pace(paused=not self.paused)
        elif not self.live:
            self._position = 1 if self._following else self._position
            self._following, self._playing = False, not self._playing

    def single_step(self) -> None:
        if self.remote:
            self.remote.pace(steps=1)
        else:
            self.seek(self.step + 1)

    def set_speed(self, speed: float | None) -> None:
        self._speed = speed
        if self.remote:
            self.remote.pace(speed=speed)
