# A release's fits beside glm on the raw data.

#' Compare a release with glm on the raw data
#'
#' Fits a logistic model to the raw table with [stats::glm()], and to the release by every method that it has.
#' `raw_ls` and `raw_maxent` are cLS and maxent with no noise. From `glm` to one of them is the method's own error,
#' and from there to `cls` or `maxent` is the noise's. The result includes raw data, so only the custodian
#' may see it.
#'
#' @inheritParams maskedglm
#' @param raw The data frame that was masked, or its path. The rows that the release includes are used.
#' @param missing,read_options As they were given to [mask()].
#' @param release A release, or its path.
#' @param level The confidence level of the Wald intervals.
#' @return A list with `table` (a row for each term and estimator), the `glm` fit, the masked `fit` and
#'   `notes`. It has `print()` and `plot()` methods.
#' @examplesIf maskedglm_available()
#' raw <- nhanes()
#' release <- suppressWarnings(mask(raw, c("hypertension", "age", "gender"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' comparison <- compare_glm(hypertension ~ I(age / 10) + gender, raw, release)
#' comparison
#' plot(comparison)
#' @export
compare_glm <- function(formula, raw, release, event = NULL, level = 0.95, missing = NULL, read_options = list()) {
  formula <- as_formula(formula, parent.frame())
  if (is_path(release)) release <- read_release(release)
  if (!is_release(release)) {
    refuse("Call compare_glm(formula, raw, release), with a release or its path last.")
  }
  check_level(level)
  message <- formula_message(formula, data_names(release))
  reply <- ask("compare",
    formula = message, release = release_message(release),
    raw = raw_message(raw, c(names(release$variables), names(missing)), read_options),
    missing = missing_message(missing), event = event, level = level
  )
  fit <- new_fit(reply$fit, written = formula, spelled = attr(message, "spelled"))
  rows <- list2DF(Map(as_column, release$variables[names(reply$values)], reply$values))
  rows$.event <- reply$outcome
  glm <- raw_glm(fit, rows)

  terms <- names(fit$coefficients)
  ends <- stats::confint.default(glm, level = level)[terms, , drop = FALSE]
  from_glm <- data.frame(stats::coef(glm)[terms], sqrt(diag(stats::vcov(glm)))[terms], ends)
  fits <- c(list(glm = from_glm), lapply(reply$estimators, function(table) table[fit$order, ]))
  table <- do.call(rbind, lapply(names(fits), function(name) {
    columns <- stats::setNames(fits[[name]], c("estimate", "std.error", "conf.low", "conf.high"))
    cbind(term = terms, estimator = name, columns)
  }))
  table <- `rownames<-`(table[order(match(table$term, terms)), ], NULL)
  comparison <- list(table = table, glm = glm, fit = fit, level = level, notes = reply$notes)
  structure(comparison, class = "maskedglm_comparison")
}

# On the fit's own knots and scales, so that both estimate the same coefficients.
raw_glm <- function(fit, rows) {
  terms <- local_terms(fit, as.name(".event"))
  glm <- stats::glm(terms, stats::binomial(), rows, contrasts = glm_contrasts(fit), epsilon = 1e-12, maxit = 50)
  glm$call$formula <- stats::formula(terms)
  glm
}

#' @export
print.maskedglm_comparison <- function(x, digits = 3, ...) {
  refuse_dots(..., .in = "print")
  for (column in c("estimate", "std.error")) {
    cat(if (column == "estimate") "Estimates:\n" else "\nStandard errors:\n")
    labels <- lapply(x$table[c("term", "estimator")], unique)
    print(t(matrix(x$table[[column]], length(labels$estimator), dimnames = unname(rev(labels)))), digits = digits)
  }
  cat("\n")
  print_notes(x$notes)
  invisible(x)
}

#' @export
plot.maskedglm_comparison <- function(x, ...) {
  table <- x$table[x$table$term != "(Intercept)", ]
  ratios <- stats::setNames(exp(table[c("estimate", "conf.low", "conf.high")]), c("estimate", "lower", "upper"))
  rows <- data.frame(label = table$term, series = table$estimator, ratios, reference = FALSE)
  forest(rows, paste0("Odds ratio (", 100 * x$level, "% CI)"), ratios = TRUE, ...)
  invisible(x)
}
