import pytest

from consensim.common.errors import InputError
from launch.scenario.parts import Parts, part


class Mast(Parts):
    tries = 0

    @part()
    def base(self):
        self.tries += 1
        raise InputError("base is cracked")

    @part()
    def pole(self):
        raise InputError(f"pole does not fit {self.base}")

    @part(needs="base")
    def cable(self):
        raise InputError("cable is short")

    @part("antenna")
    def antenna(self):
        raise InputError("gain is missing")

    @part()
    def lamp(self):
        raise InputError(f"lamp is dark, base or not: {self.has('base')}")


def test_independent_mistakes_are_reported_together_and_their_consequences_are_not():
    mast = Mast()
    mast.problems.reject("antenna.gain", "is no number")
    with pytest.raises(InputError) as refusal:
        mast.build_all()
    assert str(refusal.value).splitlines() == [
        "antenna.gain is no number",
        "base is cracked",
        "lamp is dark, base or not: False",
    ]
    assert mast.tries == 1
