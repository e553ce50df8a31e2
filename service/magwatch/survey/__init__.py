"""Contacts and coverage, from final alarms and the track. No I/O, and nothing of the search."""
