"""One judgement of the digester's condition, from the logbook and the history of the tags.

`days` lays the record out by day. Going through those days, `usual` learns each signal's level and
scatter, `acid` follows what has built up, and `memory` keeps both from day to day. `judging` draws
the verdict from that, and `signs`, `causes` and `advice` put it into words. `assessor` does it all
once a period.
"""
