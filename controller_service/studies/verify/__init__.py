"""A config's controller on many plants from the model's uncertainty, under upsets."""
