"""MMFA on feedback: the start, the fit, fold-in and rating prediction."""
