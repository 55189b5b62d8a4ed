"""The recommender: fitting, fold-in, cold start, ranking and explanation."""
