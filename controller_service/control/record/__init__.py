"""What is known of the recent past: the facts of the logbook, and what follows from them."""
