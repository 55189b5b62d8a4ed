"""Learning to rank: the held-out end of the log is replayed as questions, and the blend is fitted to their answers."""
