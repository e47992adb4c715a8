"""Calibrates a plant model on a log. Start at `study.fit_log`.

The real logs of docs/fit.md:

- DBFZ's is `data_raw_auto_feeder.mat` in simon-hellmann/ad19_track1, taken as 11.5 L and 55 %
  methane. Our loss was reweighted after a first try gave 4.3, so it is no independent test.
- The full-scale logs are in kesavadatta2410/Bio-Gas-Prediction, which states no licence. We took
  970,000 and 980,000 US gallons, and 62 % methane.
- OpenAD's is `sample_AM2_Lab_data.csv` in Benaissa Dekhici's OpenAD-lib (MIT), in units that we
  assumed. AM2 does not describe it, and `fit` warns of that.

The fit is Levenberg-Marquardt on a Cauchy loss of relative errors, with log-normal priors about
your `[model]`.
"""
