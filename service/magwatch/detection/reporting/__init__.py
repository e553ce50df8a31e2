"""Findings as alarms, and the state of the search as status, trace and track."""
