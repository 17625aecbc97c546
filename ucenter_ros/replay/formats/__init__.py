"""Reading recordings: bags, PX4's ULog and MAVLink telemetry logs. None is ever changed.

Each is a `Recording`: its topics, and a stream of their messages whose memory does not grow.
"""

from ucenter_ros.replay.formats.opening import open_recording
from ucenter_ros.replay.formats.storage import Message, Recording, Topic

__all__ = ["Message", "Recording", "Topic", "open_recording"]
