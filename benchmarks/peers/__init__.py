"""
maskedglm beside a custodian's other choices: synthetic data from AIM and MST, and diffprivlib.

`python -m benchmarks.peers FOLDER` makes the peers' environment, fits every model of the wide and
narrow tables at ε = 0.5, 1 and 5, and prints the tables. It takes over an hour. Rows go to
results/peers_*.csv as they come, and a rerun makes only the runs that are missing.

AIM and MST (dpmm 0.1.9) each make one synthetic table of n rows, which serves all of a table's
models.

- They get our bounds, our levels and δ = 1e-6, and spend none of their budget on the domain. They
  are also told, at no cost, which columns have missing values, which numbers are whole, and the
  values of short scales.
- Missing is a level. A numeric variable is cut into equal bins between its bounds, and comes back
  as the middle of its bin; one with no more values than bins keeps them. The rows named `binning`
  show what that costs with no noise.
- MST has 16 bins. The number matters to AIM, so it runs with 8 (`aim_8`), and at ε = 1 and 5 with
  16 too (`aim_16`).
- AIM's workload is each pair of variables that share a model, and each other column alone. MST
  takes no workload, and maskedglm is told nothing of the models.
- To finish in minutes, AIM has a model of at most 0.25 MB where dpmm's default is 80, and 200
  estimation iterations a round where it is 1,000. Its last estimate goes on from there for 1,000
  more. It may do better with the defaults. Its rounds, its merging of rare levels, and all MST's
  settings are the defaults.
- dpmm calibrates its noise to adding or removing a row. We calibrate to replacing one, the stronger
  promise at the same ε. We leave dpmm that advantage here. `benchmarks.peers.like_for_like` takes
  it away.
- Two of dpmm's functions are replaced: its Gaussian sampler by numpy's, which takes a seed, and
  scipy's logsumexp by the bare formula. Both make it quicker, and neither changes the distribution
  of its output.
- The synthetic rows are fitted by statsmodels as if they were real, so their intervals allow for no
  noise.

diffprivlib 0.6.6 fits each model to its complete rows, with an equal share of ε. It gets the same
bounds, numbers scaled to [−½, ½], and the least bound on a row's norm that follows. Its promise is
pure ε, which is stronger than (ε, δ). It releases nothing that a further model could use, and gives
no intervals.
"""
