# broom's verbs.

as_tidy <- function(frame) if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame

# nolint start: object_name_linter.
#' @rdname maskedglm-methods
#' @exportS3Method generics::tidy
tidy.maskedglm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, method = "wald", ...) {
  refuse_dots(..., .in = "tidy")
  renamed <- c(
    y.level = "class", term = "term", estimate = "estimate", std.error = "std_error", statistic = "statistic",
    p.value = "pvalue"
  )
  renamed <- renamed[renamed %in% names(x$table)]
  table <- stats::setNames(x$table[renamed], names(renamed))
  if (conf.int) {
    table[c("conf.low", "conf.high")] <- as.data.frame(stats::confint(x, level = conf.level, method = method))
  }
  scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
  if (exponentiate) table[scaled] <- exp(table[scaled])
  as_tidy(table)
}

#' @rdname maskedglm-methods
#' @exportS3Method generics::glance
glance.maskedglm <- function(x, ...) {
  refuse_dots(..., .in = "glance")
  as_tidy(data.frame(
    nobs = x$nobs, method = x$method, cov.type = x$cov_type, signal.strength = x$signal_strength,
    epsilon = c(x$epsilon, NA_real_)[1], delta = c(x$delta, NA_real_)[1],
    accountant = c(x$accountant, NA_character_)[1], mechanism = c(x[["mechanism"]], "matrix")[1]
  ))
}
# nolint end
