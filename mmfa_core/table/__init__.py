"""The MMFA estimator for any mixed table. Internal, but for `estimator.MMFA`."""
