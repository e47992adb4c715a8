"""From readings and lab results to the values that a law may see."""
