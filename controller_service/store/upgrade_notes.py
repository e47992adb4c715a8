"""What behaves differently once a store of an older format has been migrated."""

NOTES = {
    8: """
- `planned` goes by the condition. A cut that is under way goes on.
- There are three new alarms, and more columns of history.
- Under `planned`, the ramp after days without feed raises the alarm `feed`.
- A gas in `ppm` is converted from g/L. Write its levels in `ppm`.
""",
    7: """
- Results, doses by hand, batches and notes become entries of the logbook.
- An expired result is taken. The same result or note sent twice within ten minutes is entered once.
- A fixed `methane_percent` applies to a manual `methane` too, so enter biogas there, or take the
  key away.
- A reactor that is fed by hand asks for its dose while the link is down, and after a start within
  half of the dose's interval. It stops asking up to six hours before the next.
- A manual signal with no result yet raises no alarm `signal.NAME`.
""",
    6: """
- The config's plan and each of its steps go by their own unit, where all went by the first one's.
  What you typed on the page goes on as it was fed: type it again in the unit that you meant. A
  stored manual feed keeps its flow.
- A manual feed, `min`, `max`, `safe` and `trip` in VS or COD now follow the batch.
- A plan above `max` is refused, also in the config. `planned` and `constant` drop to their plan at
  once, also from manual, and `safe` never lifts them above it.
- A programme loaded after a finished one waits for Start. An edit that loses the running step is
  refused.
- A dose by hand is missed if the feed is stopped for the hour after its time. Confirming it again
  with no amount changes nothing.
- With a PLC's clock that counts its run time, times of day and dates go by this computer's
  calendar.
- `/doses` gives each dose's scheduled time. The history has up to four more columns.
- Make a new backup: one from an earlier release does not say that it is one.
""",
    1: """
- A trip gives `pump.trip`, not `safe`. An expired lab result does not stop a healthy reactor's
  feed, so lower `safe` if you had raised it for that.
- The feed returns along a ramp, and `balanced` has a lower gain on slow samples.
- Absurd bare numbers are refused, and a script's doubtful lab results need `"confirm": true`.
- The first heartbeat jumps by up to 5,000. SIGHUP reloads.
- A PLC that an authority vouches for needs its host name or `application_uri`, and `.crl` files
  count.
- Studies take `solids` for a slow digester, may refuse a guessed plant, and exit with 1 if a law
  fails.
- `vs_in` is in g/L. In a log, a row with only a date holds that day's gas, and a `scale` with no
  `node` applies.
""",
}
"""By the last format that they apply to."""
