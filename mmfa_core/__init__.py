"""Multimodal Factor Analysis: a recommender, and a model of any mixed table."""
