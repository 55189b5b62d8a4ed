"""Re-ranking, the last step of a list: boosts, diversity, places for cold items, caps and pins."""
