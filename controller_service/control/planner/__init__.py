"""What the law `predictive` plans with: a horizon, rollouts of the model, and a search."""
