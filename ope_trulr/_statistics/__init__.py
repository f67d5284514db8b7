"""From a sample to a statistic: its fit under one way of averaging, its intervals, and the evidence for a lift."""
