"""From one local climb to the search for the best optimum. Every estimator shares these."""
