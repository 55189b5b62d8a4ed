"""From signals to lists: candidates, the learned blend, diversity, exploration and explanation."""
