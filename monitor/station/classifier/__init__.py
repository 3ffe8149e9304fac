"""The neural network that gives the probability of a P or an S onset."""
