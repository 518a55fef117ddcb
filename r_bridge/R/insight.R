# insight, through which parameters and ggeffects read a model. They pass all of their own arguments down.

# nolint start: object_name_linter, object_length_linter.
#' @exportS3Method insight::find_formula
find_formula.maskedglm <- function(x, ...) {
  structure(list(conditional = stats::formula(x$terms)), class = c("insight_formula", "list"))
}

# Only ggeffects gets the stand-in, from which it takes typical values. Any other caller could take it for data.
#' @exportS3Method insight::get_data
get_data.maskedglm <- function(x, ...) {
  caller <- package_of(parent.frame())
  if (caller == "ggeffects") {
    return(stand_in(x, "ggeffects"))
  }
  is_labelling <- function(frame) identical(sys.function(frame), parameters::parameters_type)
  for_labels <- caller == "parameters" && any(vapply(seq_len(sys.nframe()), is_labelling, TRUE))
  if (for_labels) level_frame(x) else empty_frame(x)
}

#' @exportS3Method insight::get_deviance
get_deviance.maskedglm <- function(x, ...) no_likelihood("deviance")

# Each level of each factor, from which parameters words its labels. Numbers are NA.
level_frame <- function(fit) {
  variables <- fit$variables[names(empty_frame(fit))]
  positions <- seq_len(max(lengths(lapply(variables, `[[`, "levels")), 1)) - 1
  list2DF(lapply(variables, function(variable) as_column(variable, positions %% length(variable$levels))))
}

#' @exportS3Method insight::get_statistic
get_statistic.maskedglm <- function(x, ...) {
  table <- data.frame(Parameter = gsub("`", "", names(x$coefficients), fixed = TRUE), Statistic = x$table$statistic)
  structure(table, statistic = if (is.finite(x$df.residual)) "t-statistic" else "z-statistic")
}

#' @exportS3Method insight::get_df
get_df.maskedglm <- function(x, type = "residual", ...) {
  switch(one_of(type, c("residual", "analytical", "wald", "normal", "model"), "type"),
    model = length(x$coefficients),
    normal = Inf,
    x$df.residual
  )
}

# ggpredict() does not pass on these arguments for a class that it does not know, so they are read where they stand.
asked_interval <- function(ci) {
  frame <- frame_with("ggeffects", "vcov.fun")
  if (is.null(frame)) {
    return(list(ci = ci, interval = "confidence"))
  }
  if (!is.null(frame$vcov.fun) || frame$type != "fe") {
    refuse("For a masked fit, ggpredict() has only type = \"fixed\", and the fit's own covariance.")
  }
  list(ci = if (!anyNA(frame$ci.lvl)) frame$ci.lvl, interval = frame$interval)
}

#' @exportS3Method insight::get_predicted
get_predicted.maskedglm <- function(x, data = NULL, predict = "expectation", ci = NULL, verbose = TRUE, ...) {
  refuse_dots(..., .in = "get_predicted")
  if (x$family == "multinomial") refuse("For a multinomial fit, use predict().")
  type <- c(expectation = "response", link = "link")[[one_of(predict, c("expectation", "link"), "predict")]]
  asked <- asked_interval(ci)
  found <- stats::predict(x, data, type, TRUE, asked$interval, c(asked$ci, 0.95)[1])
  ends <- if (!is.null(asked$ci)) data.frame(SE = found$se.fit, CI_low = found$fit[, 2], CI_high = found$fit[, 3])
  structure(unname(found$fit[, 1]), ci_data = ends, data = data, class = c("get_predicted", "numeric"))
}

#' @exportS3Method parameters::degrees_of_freedom
degrees_of_freedom.maskedglm <- function(model, method = "wald", ...) {
  if (identical(method, "normal")) Inf else model$df.residual
}

check_wald <- function(method) {
  if (!is.null(method) && !tolower(method) %in% c("wald", "normal", "residual")) {
    refuse("A masked fit has Wald intervals, and no \"", method, "\" ones. Leave the method out.")
  }
}

#' @exportS3Method parameters::ci
ci.maskedglm <- function(x, ci = 0.95, dof = NULL, method = NULL, ...) {
  check_wald(method)
  # Left to find these itself, parameters asks insight, which knows only a fixed list of classes.
  if (is.null(dof)) dof <- degrees_of_freedom.maskedglm(x, method)
  utils::getS3method("ci", "default", envir = asNamespace("parameters"))(x, ci, dof, method, ...)
}

#' @exportS3Method parameters::model_parameters
model_parameters.maskedglm <- function(model, ci = 0.95, ci_method = NULL, bootstrap = FALSE, standardize = NULL,
                                       ...) {
  check_wald(ci_method)
  if (!isFALSE(bootstrap)) no_rows("rows to resample")
  if (!is.null(standardize)) refuse_standardizing()
  NextMethod()
}

# The default methods would give back the same coefficients, and call them standardised.
refuse_standardizing <- function() {
  refuse("Standardising a fit needs its rows, and a release has none. Write scale(x) in the formula instead.")
}

#' @exportS3Method parameters::standardize_parameters
standardize_parameters.maskedglm <- function(model, ...) refuse_standardizing()

#' @exportS3Method parameters::standardize_info
standardize_info.maskedglm <- function(model, ...) refuse_standardizing()
# nolint end
