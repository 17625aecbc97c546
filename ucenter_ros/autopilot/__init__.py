"""The bridge to an autopilot, free of ROS: frames, throttle, engagement and MAVLink."""

from ucenter_ros.autopilot.frames import Estimate

__all__ = ["Estimate"]
