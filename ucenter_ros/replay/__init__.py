"""Replaying a bag or an autopilot's log through the controller, with no ROS installed."""

from ucenter_ros.replay.comparison import Difference
from ucenter_ros.replay.run import assert_replay_matches, replay
from ucenter_ros.replay.summary import Summary

__all__ = ["Difference", "Summary", "assert_replay_matches", "replay"]
