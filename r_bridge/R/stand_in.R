# What other packages need in place of a model frame. It never leaves their calculations.

# Made-up rows with the covariates' distribution in the release, and no outcome.
stand_in <- function(fit, purpose) {
  if (fit$family == "multinomial") {
    refuse(purpose, " is not offered for a multinomial fit. Use predict() or get_margeff().")
  }
  values <- ask("stand_in", state = fit$state, purpose = purpose)
  unreleased <- setdiff(covariate_names(fit), names(values))
  if (length(unreleased)) {
    refuse(purpose, " needs the distribution of ", unreleased[1], ", which was not released. Use predict().")
  }
  list2DF(Map(as_column, fit$variables[names(values)], values))[covariate_names(fit)]
}
