"""Measuring a filter on whole bands."""
