# The effects package. It reads a glm's parts and rows directly, so it is given one with the fit's coefficients.

effects_model <- function(fit) {
  rows <- stand_in(fit, "effects")
  outcome <- as.name(deparse1(fit$formula[[2]]))
  rows[[as.character(outcome)]] <- seq_len(nrow(rows)) %% 2
  # effects finds the rows again by evaluating the call, so they are put in it.
  model <- do.call(stats::glm, list(local_terms(fit, outcome), data = rows, contrasts = glm_contrasts(fit)))
  # For given.values = "equal", effects refits one factor at a time, and would warn of the others' contrasts.
  if (all(unlist(glm_contrasts(fit)) == getOption("contrasts")[1])) model$call$contrasts <- NULL
  same <- all.equal(stats::model.matrix(model), design_matrix(fit, rows), check.attributes = FALSE)
  if (!isTRUE(same)) refuse("effects cannot rebuild this model's columns. Use emmeans, or adjusted_risks().")
  model[c("coefficients", "df.residual")] <- fit[c("coefficients", "df.residual")]
  model$family <- stats::family(fit)
  model
}

# nolint start: object_name_linter.
#' @exportS3Method effects::Effect
Effect.maskedglm <- function(focal.predictors, mod, vcov. = stats::vcov, ...) {
  given <- list(...)
  asked <- given[!is.na(pmatch(names(given), c("residuals", "partial.residuals"), duplicates.ok = TRUE))]
  if (any(!vapply(asked, isFALSE, TRUE))) no_rows("partial residuals")
  covariance <- if (is.function(vcov.)) vcov.(mod) else vcov.
  effect <- effects::Effect(focal.predictors, effects_model(mod), vcov. = covariance, ...)
  # A plot would show these rows as a rug.
  effect$data <- effect$data[0, , drop = FALSE]
  effect$formula <- stats::formula(mod$terms)
  effect
}

#' @exportS3Method effects::effSources
effSources.maskedglm <- function(mod) {
  # effects splits terms at each colon.
  list(formula = simplified_formula(mod, function(text) grepl("::", text, fixed = TRUE)))
}
# nolint end
