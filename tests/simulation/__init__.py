"""The whole service under a seed, with only the clock and the PLC replaced.

The harness      clock, plc, process
What sites do    settings, site, operators, machine
The judge        amounts, timetable, programme, orders, ledger, judge; none imports the product

`make test` runs a fixed set of runs, and `make hunt` fresh ones. To add a feature, give the site
an action, list it in `machine`, and tell `orders` what it means for the feed.
"""
