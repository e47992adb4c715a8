"""What several feeds and alkali gain, on ADM1."""
