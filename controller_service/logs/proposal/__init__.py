"""Proposes a config for a plant from its log, with each guess marked. Start at `config.propose`."""
