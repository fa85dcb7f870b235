"""From projections to advice: the level of fishing that meets a risk, and the status of the stock."""
