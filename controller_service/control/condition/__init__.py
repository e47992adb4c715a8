"""One judgement of the digester's condition, from the logbook and the history of the tags.

`days` lays the record out by day. Going through those days, `usual` learns each signal's level and
scatter, and `memory` follows the acid. `judging` draws the verdict from what they then know.
`signs`, `causes` and `advice` put that into words, and `assessor` does it all once a period.
"""
