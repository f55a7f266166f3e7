"""Showing a result: rows, traces, tables and plots."""
