"""Dates and times, with one meaning for files, requests and frames."""
