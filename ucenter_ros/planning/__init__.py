"""Batch planning: one array form of many problems, behind the file, the service and data sets."""
