"""Ask a running ucenter_planner which of 200 places behind a pillar is the cheapest to fly to.

Usage: python examples/plan_batch_client.py [NODE], where NODE is /ucenter_planner by default.
"""

import sys

import numpy as np

from ucenter_ros.nodes.client import PlannerClient

goals = np.random.default_rng(0).uniform([3, 3, 1], [6, 6, 4], size=(200, 3))

with PlannerClient(*sys.argv[1:2]) as planner:
    plans = planner.plan([-5, -5, 2], goals, cylinders=[[0, 0, 0, 2]], margin=0.3)

best = np.where(plans.success, plans.cost, np.inf).argmin()
print(plans.summary())
print(f"cheapest: {goals[best].round(2)} at {plans.cost[best]:.3f}; states {plans.x[best].shape}")
