"""Sparse user feedback: each user is a column of ratings, and a column of whether they touched each item."""
