"""From signals to lists: candidates, their features, the blend that scores them, and explanations."""
