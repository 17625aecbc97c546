"""The voxel map: cells from range sensors and from large voxel markers, and their distance fields.

`Atlas` takes scans and voxel markers, has a worker map them, and gives each step a `Terrain`.
"""
