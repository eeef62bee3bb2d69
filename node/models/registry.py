"""The models by name. A builder's keyword-only arguments are its keys in a topology file.

Its docstring says what the model is, and under "Keys:" what each key means. A key that several
builders of one module share is in the module's docstring. `make docs` copies both to the manual.
"""

from collections.abc import Callable

from node.models import geometric, growth, kinematic, linear, moving_average, turn
from node.models.base import Motion, Sensor

TARGETS: dict[str, Callable[..., Motion]] = {
    "linear": linear.linear_target,
    "constant-velocity": kinematic.constant_velocity,
    "constant-acceleration": kinematic.constant_acceleration,
    "coordinated-turn": turn.coordinated_turn,
    "growth": growth.growth_target,
    "moving-average": moving_average.moving_average_target,
}

SENSORS: dict[str, Callable[..., Sensor]] = {
    "linear": linear.linear_sensor,
    "position": linear.position_sensor,
    "range": geometric.range_sensor,
    "bearing": geometric.bearing_sensor,
    "range-bearing": geometric.range_bearing_sensor,
    "tdoa": geometric.tdoa_sensor,
    "rssi": geometric.rssi_sensor,
    "growth": growth.growth_sensor,
    "moving-average": moving_average.moving_average_sensor,
}
