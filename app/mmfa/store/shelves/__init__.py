"""Shelves, their recorded lists and their experiments."""
