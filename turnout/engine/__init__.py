"""Where the log, the clock and the policy file meet the pure core."""
