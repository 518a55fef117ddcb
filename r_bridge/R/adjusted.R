# Adjusted risks, their contrasts and their curve.

ask_risks <- function(risks, title, contrast = NULL, reference = NULL) {
  ask_table("risks", risks$fit, title,
    variable = risks$variable, values = risks$values, alpha = risks$alpha, contrast = contrast, reference = reference
  )
}

#' Adjusted risks
#'
#' The mean predicted risk, or outcome, if every complete row had each of some values of one variable. The
#' intervals hold the uncertainty of the coefficients and of the covariates' distribution. `differences()` and
#' `ratios()` set each value against a reference. `plot()` draws a curve with its band for a number, and points
#' for a factor.
#'
#' @inheritParams odds_ratios
#' @inheritParams maskedglm-methods
#' @param variable The name of a variable. It is set in every term that it enters.
#' @param values By default, all of a factor's levels, or seven values across the bulk of a number.
#' @param alpha The intervals have the level `1 - alpha`.
#' @param risks,x The result of `adjusted_risks()`.
#' @param reference One of `values`; the first by default.
#' @param ... Graphical parameters.
#' @return A list with `table`, a data frame with a row for each of `values`. `differences()` and `ratios()`
#'   return data frames.
#' @examplesIf maskedglm_available()
#' release <- suppressWarnings(mask(nhanes(), c("hypertension", "age", "gender"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' fit <- maskedglm(hypertension ~ poly(age, 2) + gender, release)
#' ratios(adjusted_risks(fit, "gender"))
#' plot(adjusted_risks(fit, "age"), units = c(age = "years"))
#' @export
adjusted_risks <- function(fit, variable, values = NULL, alpha = 0.05) {
  check_fit(fit)
  if (!is_path(variable)) refuse("variable must be one name, in quotes.")
  risks <- list(fit = fit, variable = variable, values = values, alpha = alpha)
  risks$table <- ask_risks(risks, paste("Adjusted", risk_noun(risks), "by", variable))
  if (is.null(values)) {
    is_number <- !length(fit$variables[[variable]]$levels)
    risks$values <- if (is_number) as.numeric(rownames(risks$table)) else rownames(risks$table)
  }
  structure(risks, class = "maskedglm_risks")
}

risk_noun <- function(risks) if (length(risks$fit$classes)) "risks" else "means"

contrast_risks <- function(risks, contrast, reference) {
  if (!inherits(risks, "maskedglm_risks")) refuse(contrast, "() takes the result of adjusted_risks().")
  if (length(reference) > 1) refuse("reference must be one of the values.")
  against <- if (is.null(reference)) rownames(risks$table)[1] else reference
  title <- paste0(capitalised(contrast), " of adjusted ", risk_noun(risks), ": ", risks$variable, " against ", against)
  ask_risks(risks, title, contrast, reference)
}

#' @rdname adjusted_risks
#' @export
differences <- function(risks, reference = NULL) contrast_risks(risks, "differences", reference)

#' @rdname adjusted_risks
#' @export
ratios <- function(risks, reference = NULL) contrast_risks(risks, "ratios", reference)

#' @export
print.maskedglm_risks <- function(x, digits = 4, ...) {
  refuse_dots(..., .in = "print")
  writeLines(paste0(attr(x$table, "title"), ", with ", 100 * (1 - x$alpha), "% intervals"))
  print(x$table, digits = digits)
  print_notes(x$fit[["cautions"]]$message)
  invisible(x)
}

#' @export
as.data.frame.maskedglm_risks <- function(x, ...) table_frame(x$table, ...)

#' @rdname adjusted_risks
#' @export
plot.maskedglm_risks <- function(x, labels = NULL, units = NULL, ...) {
  check_graphical(...)
  reply <- ask("curve",
    state = x$fit$state, variable = x$variable, values = x$values, alpha = x$alpha,
    labels = by_variable(labels), units = by_variable(units)
  )
  table <- reply$table
  if (!reply$is_curve) {
    rows <- data.frame(label = as.character(table$value), series = "", table, reference = FALSE)
    forest(rows, reply$ylab, ratios = FALSE, null = NULL, title = reply$xlab, ...)
    return(invisible(x))
  }
  limits <- range(table$lower, table$upper, if (length(x$fit$classes)) 0)
  frame <- list(table$value, table$estimate, ylim = limits, xlab = reply$xlab, ylab = reply$ylab, las = 1)
  band <- function() {
    graphics::polygon(c(table$value, rev(table$value)), c(table$lower, rev(table$upper)), col = "grey85", border = NA)
  }
  start_plot(c(frame, type = "l", lwd = 2, panel.first = as.call(list(band))), ...)
  invisible(x)
}
