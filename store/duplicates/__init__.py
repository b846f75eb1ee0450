"""Recognizes data that was loaded before, so that nothing counts twice."""
