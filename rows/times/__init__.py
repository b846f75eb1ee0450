"""Times: units and zones, parsing, calendars and windows."""
