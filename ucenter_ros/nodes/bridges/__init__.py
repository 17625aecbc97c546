"""`ucenter_mavlink` and `ucenter_px4`: the nodes between the controller and an autopilot."""
