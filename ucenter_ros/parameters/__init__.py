"""Parameters: declaring, checking, blending, and reading ROS parameter files.

This room holds the means alone. Every other room declares its own parameters, in `settings.py`.
"""

from ucenter_ros.parameters.declare import Parameter, declarations, parameter, updated, values
from ucenter_ros.parameters.file import read_parameters

__all__ = ["Parameter", "declarations", "parameter", "read_parameters", "updated", "values"]
