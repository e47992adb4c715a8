"""Proposes a config for a plant from its log, with each guess marked. Start at `config.propose`.

It takes `am2` for a retention under 5 days, or under 10 with signs of wastewater, and else
`solids`. It lists the other columns that would fit, and writes nothing if its guess gives an
implausible retention or yield.
"""
