"""What a column's title says: which quantity it names, and in which unit."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consensim.common.errors import InputError
from consensim.common.wording import quoted

Kind = Literal["time", "length", "angle", "speed", "turn rate", "acceleration", "power"]

# Each unit's size in SI, and its spellings. The first spelling is the one that messages use.
_TIME = {
    1e-9: "ns nsec nanosec nanos nanosecond",
    1e-6: "us µs μs usec µsec μsec microsec micros microsecond",
    1e-3: "ms msec millisec millis millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "days day d",
}
_LENGTH = {
    1e-3: "mm millimetre millimeter",
    1e-2: "cm centimetre centimeter",
    0.1: "dm decimetre decimeter",
    1.0: "m metre meter mtr",
    1e3: "km kilometre kilometer",
    0.0254: "in inch inches",
    0.3048: "ft foot feet",
    0.9144: "yd yard",
    1609.344: "mi mile",
    1852.0: "nmi nauticalmile",
}
_ANGLE = {
    1.0: "rad radian",
    1e-3: "mrad milliradian",
    math.pi / 180: "deg degree ° º",
    math.pi / 18e3: "cdeg centidegree",
    math.pi / 18e4: "mdeg millidegree",
    math.pi / 200: "gon gradian",
}
_SPEED = {1.0: "m/s mps", 1 / 3.6: "km/h kmh kph", 0.44704: "mph", 1852 / 3600: "kn kt knot"}
_UNITS: dict[Kind, dict[float, str]] = {
    "time": _TIME,
    "length": _LENGTH,
    "angle": _ANGLE,
    "speed": _SPEED,
    "turn rate": {1.0: "rad/s", math.pi / 180: "deg/s dps", math.pi / 30: "rpm"},
    "acceleration": {1.0: "m/s2 m/s^2 m/s² m/s/s"},
    "power": {1.0: "dbm db"},
}
_SIZES = {
    spelling + plural: (kind, size)
    for kind, units in _UNITS.items()
    for size, spellings in units.items()
    for spelling in spellings.split()
    for plural in (("", "s") if len(spelling) > 2 or spelling in ("hr", "yd", "kt") else ("",))
}
# These are also words, so they are units only after a quantity that they fit: not in range_min.
_ALSO_WORDS = frozenset({"min", "in", "d", "h", "mi", "day", "kn", "kt"})

_QUANTITIES: dict[str, tuple[Kind | None, str]] = {
    "time": ("time", "t timestamp stamp ts epoch unixtime elapsed elapsedtime uptime timeofday"),
    "date": ("time", "datetime serialdate"),
    "range": ("length", "dist distance rng slantrange"),
    "tdoa": ("length", "rangedifference rangediff"),
    "bearing": ("angle", "azimuth az azi azim brg aoa doa angle"),
    "elevation": ("angle", "el elev"),
    "heading": ("angle", "yaw hdg course cog courseoverground compass compassheading"),
    "x": ("length", "px east easting"),
    "y": ("length", "py north northing"),
    "z": ("length", "pz up height altitude alt"),
    "latitude": ("angle", "lat"),
    "longitude": ("angle", "lon lng long"),
    "vx": ("speed", "velx xvel velocityx xvelocity veleast eastvelocity veast xdot"),
    "vy": ("speed", "vely yvel velocityy yvelocity velnorth northvelocity vnorth ydot"),
    "vz": ("speed", "velz zvel velocityz zvelocity velup vup zdot"),
    "ax": ("acceleration", "accx accelx accelerationx"),
    "ay": ("acceleration", "accy accely accelerationy"),
    "speed": ("speed", "velocity vel"),
    "range_rate": ("speed", "rangerate doppler radialvelocity"),
    "turn_rate": ("turn rate", "turnrate yawrate omega"),
    "rssi": ("power", "rss rsrp power rxpower signalstrength signal"),
    "snr": ("power", "sinr"),
    "time of flight": ("time", "tof timeofflight toa rtt"),
    "quality": (None, "lqi confidence"),
    "temperature": (None, "temp"),
    "voltage": (None, "battery"),
}
_NAMES = {s: name for name, (_, more) in _QUANTITIES.items() for s in (name, *more.split())}
_COURSES = frozenset({"course", "cog", "courseoverground", "compass", "compassheading"})
# Words that leave a quantity what it is: pos_x, gps_lat, field.pose.position.x, measured_range.
_QUALIFIERS = re.compile(
    r"pos|position|pose|loc|location|coord|coordinate|field|gps|gnss|utm|enu|true|truth|gt|"
    r"ground|measured|meas|raw|value|utc|unix|epoch|in"
)
_BRACKETS = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_AFTER_SLASH = re.compile(r"(.+?)(?:\s*/\s*|[\s_]+(?=[^\s_/]+/))(.+)")
_WORD_BREAK = re.compile(r"[^\w°]+|_|(?<=[a-z])(?=[A-Z])|(?=°)")


class Title(NamedTuple):
    """A column's title, taken apart."""

    words: tuple[str, ...]
    """In lower case, without the unit."""
    quantity: str
    """The usual name of what the words say, such as "range" for dist. Empty if none is known."""
    unit: str
    """In lower case. It may be one that is not known."""

    @property
    def stem(self) -> str:
        """The words run together, to compare with a name whatever its spacing."""
        return "".join(self.words)

    @property
    def mentions(self) -> set[str]:
        """The quantities that any word names, as in rssi_fp or distanceFromTag."""
        return {_NAMES[word] for word in self.words if word in _NAMES} | {self.quantity} - {""}

    @property
    def is_course(self) -> bool:
        """Whether it names a direction that is clockwise from north, as on a compass."""
        return "yaw" not in self.words and not _COURSES.isdisjoint(self.words)

    def names(self, component: str) -> bool:
        """Whether the title is `component` in some spelling."""
        wanted = parse_title(component)
        if wanted.unit and wanted.unit != self.unit:
            return False
        return self.stem == wanted.stem or self.quantity == wanted.quantity != ""


@lru_cache(maxsize=4096)
def parse_title(text: str) -> Title:
    """Split a title into its quantity and its unit.

    >>> [parse_title(t)[1:] for t in ("TimeMs", "dist [yd]", "pos_x", "millis", "range_min")]
    [('time', 'ms'), ('range', 'yd'), ('x', ''), ('time', 'millis'), ('', '')]
    """
    text, unit = text.strip(), ""
    if bracketed := _BRACKETS.fullmatch(text):
        text, unit = bracketed[1], bracketed[2].strip().lower().removeprefix("in ")
    elif (slashed := _AFTER_SLASH.fullmatch(text)) and unit_kind(slashed[2]):
        text, unit = slashed[1], slashed[2].lower()
    words = tuple(word.casefold() for word in _WORD_BREAK.split(text) if word)
    if not unit and words and not _quantity(words):
        words, unit = _without_unit(words)
    if not words and unit_kind(unit) == "time":
        return Title((unit,), "time", unit)
    return Title(words, _quantity(words), unit)


def _quantity(words: tuple[str, ...]) -> str:
    telling = "".join(word for word in words if not _QUALIFIERS.fullmatch(word))
    return _NAMES.get("".join(words)) or _NAMES.get(telling, "")


def _without_unit(words: tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    """Take off a unit that ends the title: range_cm, vx_m_s, rangecm, or millis alone."""
    *before, last = words
    for count in (3, 2):
        stem, rate = words[:-count], "/".join(w for w in words[-count:] if w != "per")
        if stem and "/" in rate and unit_kind(rate):
            return stem, rate
    if kind := unit_kind(last):
        if not before:
            is_clock = kind == "time" and len(last) > 1 and last not in _ALSO_WORDS
            return ((), last) if is_clock else (words, "")
        if last not in _ALSO_WORDS or kind == kind_of(_quantity(tuple(before))):
            return tuple(before), last
    for cut in range(3, len(last) - 1):
        stem = (*before, last[:cut])
        if (kind := unit_kind(last[cut:])) and kind == kind_of(_quantity(stem)):
            return stem, last[cut:]
    return words, ""


def kind_of(name: str) -> Kind | None:
    """What a quantity or a component measures, if its name tells.

    >>> kind_of("range"), kind_of("vx"), kind_of("y0")
    ('length', 'speed', None)
    """
    quantity = _NAMES.get(name.casefold())
    return _QUANTITIES[quantity][0] if quantity else None


def _lookup(unit: str) -> tuple[Kind, float] | None:
    unit = re.sub(r"\s+per\s+", "/", unit.lower()).replace(" ", "").rstrip(".")
    if unit in _SIZES:
        return _SIZES[unit]
    above, _, below = unit.partition("/")
    (kind, size), (per, time) = (_SIZES.get(part, (None, 1.0)) for part in (above, below))
    if per != "time" or kind not in ("length", "angle"):
        return None
    return "speed" if kind == "length" else "turn rate", size / time


def unit_kind(unit: str) -> Kind | None:
    """What a unit measures; None if it is not known."""
    return found[0] if (found := _lookup(unit)) else None


def si_unit(kind: Kind) -> str:
    """The unit to which values of this kind are converted."""
    return _UNITS[kind][1.0].split()[0]


def factor(unit: str, kind: Kind) -> float:
    """The size of `unit` in SI; 1 for no unit. A unit that is not one of `kind` is refused.

    >>> factor("Feet", "length"), factor("cm/s", "speed"), factor("", "angle")
    (0.3048, 0.01, 1.0)
    """
    found = _lookup(unit) if unit else (kind, 1.0)
    if found is None or found[0] != kind:
        problem = f"measures {found[0]}, not {kind}" if found else "is not known"
        known = ", ".join(spellings.split()[0] for spellings in _UNITS[kind].values())
        raise InputError(f"the unit {quoted(unit)} {problem}; use one of {known}")
    return found[1]


def to_si(values: NDArray[np.float64], unit: str, kind: Kind) -> NDArray[np.float64]:
    """`values` in seconds, metres, radians and their ratios."""
    size = factor(unit, kind)
    # Dividing by 1000 gives the float that the same value in the larger unit would be read as.
    whole = size < 1 and math.isclose(1 / size, round(1 / size), rel_tol=1e-12)
    return values / round(1 / size) if whole else values * size
