"""What a model says of itself: equilibria, stability, bifurcations and the best feed."""
