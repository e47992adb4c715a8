"""From the plan to the pump: amounts, programmes, limits, the guard, and doses."""
