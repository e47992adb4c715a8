"""One judgement of the digester's condition, from the logbook and the history of the tags.

`days` lays the record out by day. Going through those days, `usual` learns each signal's level and
scatter, `acid` follows what has built up, and `memory` keeps both from day to day. `judging` draws
the verdict from that, and `signs`, `causes` and `advice` put it into words. `assessor` does it all
once a period.

What is usual. Each signal has its own level and scatter, by robust exponential smoothing (Gelper,
Fried and Croux): errors are clipped at two scatters, which is also the usual range. A level follows
a change in 14 days, pH and gas in 8, and a rise of acids in 28. Gas is expected from the load of
VS. Acids may rise with its square, so a planned step is no upset. Nothing is learned under strain,
and no scatter from gas and pH that sag together. Acid above its fixed limit never becomes usual. A
steady new level within it is only watched, and so is a pH that has stepped down and stays there
through four days of a cut.

The acid above the usual is the greatest of these, and a new sample replaces them all:

- what the lab has found, or will find in three days if it rises steeply;
- the missing methane, mole for mole, as far as the fall of pH allows;
- the bicarbonate that pH alone shows to be lacking, beyond four scatters.

One value or two. As on a control chart, acid counts once two of the last three values are odd,
another sign agrees, or you confirm it. One odd value asks for a second. If it is very high, or the
only sign, it halves the feed for two days; a sour one with no other signal for longer, and with no
history it stops the feed. One good sample ends a cut only if gas and pH agree, and it is not
doubtful.

It reads the last 100 to 120 days of the tags' daily means and of the logbook, up to 150 entries of
each kind and signal. Order does not matter, and a correction counts at once.

- Readings during a `signal_fault`, and before `reseeded`, do not count. After a `batch`, the yield
  is learned faster for a week.
- A better pH clears no acid after alkali, or while gas stays low.
- While doses by hand are not entered, gas is not judged; after ten days, it is judged alone.
- A tag that changes under four times a day is a lab's result, and its last value counts.



The fixed limits are rules of thumb; that of pH is from Gerardi, The Microbiology of Anaerobic
Digesters. The other constants are ours, chosen on ADM1 and five real records.
"""
