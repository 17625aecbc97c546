"""The way through a world: a graph search, the smoothing of its route, and planes along a plan.

All of it samples one `Space`, in which solids and distance fields look alike.
"""
