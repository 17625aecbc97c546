"""`ucenter_mavlink`: the bridge to PX4 or ArduCopter over a serial line or the network."""

import sys

from ucenter_ros.autopilot.mavlink import MavlinkLink
from ucenter_ros.autopilot.port import Port
from ucenter_ros.autopilot.settings import BridgeSettings
from ucenter_ros.nodes import process
from ucenter_ros.nodes.bridges.node import BridgeNode


class MavlinkNode(BridgeNode):
    def __init__(self) -> None:
        super().__init__("ucenter_mavlink")
        settings = self.read_settings(BridgeSettings())
        port = Port(settings.connection)
        link = MavlinkLink(port, settings, self.log)
        self.begin(link, settings, (port, link))


def main() -> int:
    return process.run(MavlinkNode)


if __name__ == "__main__":
    sys.exit(main())
