"""A shallow neural network that predicts a user's next item from their latest ones."""
