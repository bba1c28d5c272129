"""Chain files and event files.

A chain goes source → table → layout → rows → `Chain`, which gives events and the settings they imply.
"""
