"""Ids, dates, genres, the rating scale and limits: one meaning for files and requests alike."""
