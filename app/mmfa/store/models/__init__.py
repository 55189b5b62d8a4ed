"""Model versions, their users' posteriors, and the jobs that train them."""
