"""The one variational EM loop, its score update and its compiled kernels. Internal."""
