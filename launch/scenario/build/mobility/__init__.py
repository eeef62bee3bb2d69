"""`[mobility]`: where each node is in each step."""

from launch.scenario.build.mobility.poses import Poses, build_poses

__all__ = ["Poses", "build_poses"]
