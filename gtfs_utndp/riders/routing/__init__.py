"""Routing over a real timetable.

It shares nothing with the passenger models, so that it can judge their plans.
"""
