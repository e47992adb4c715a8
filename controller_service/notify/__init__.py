"""Gets alarms to people: what is sent, how, and again until it has arrived."""
