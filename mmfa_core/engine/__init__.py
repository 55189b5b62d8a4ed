"""The one variational EM loop, and its update of the latent factors. Internal."""
