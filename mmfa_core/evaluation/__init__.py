"""Splits, metrics, tuning and the Cramér–Rao bound. Internal."""
