# Methods for other packages: broom, emmeans, effects, insight, parameters and ggeffects.

# What other packages need in place of a model frame.

# It starts the name of each such row.
made_up <- "made up"

# Made-up rows with the covariates' distribution in the release, and no outcome.
stand_in <- function(fit, purpose) {
  if (is.null(glm_family(fit))) {
    refuse(purpose, " is not offered for the family \"", fit$family, "\". Use predict(), or see help(maskedglm).")
  }
  values <- ask("stand_in", state = state_of(fit), purpose = purpose)
  unreleased <- setdiff(covariate_names(fit), names(values))
  if (length(unreleased)) {
    refuse(purpose, " needs the distribution of ", unreleased[1], ", which was not released. Use predict().")
  }
  rows <- list2DF(Map(as_column, fit$variables[names(values)], values))[covariate_names(fit)]
  `rownames<-`(rows, paste(made_up, seq_len(nrow(rows))))
}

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

# emmeans. It passes all of its own arguments down, so `...` is its to check.

# nolint start: object_name_linter.
#' @exportS3Method emmeans::recover_data
recover_data.maskedglm <- function(object, data = NULL, ...) {
  # emmeans hides an error here, and reports text.
  tryCatch(maskedglm_error = conditionMessage, {
    rows <- stand_in(object, "emmeans")
    # emmeans cannot parse a formula that has quoted text.
    formula <- simplified_formula(object, function(text) grepl("\"", text, fixed = TRUE))
    terms <- stats::delete.response(stats::terms(formula))
    call <- call("maskedglm", as.call(as.list(object$formula)))
    constants <- setdiff(all.vars(terms), names(rows))
    if (is.null(data)) data <- rows
    arguments <- list(call, terms, NULL, data = data, params = c("pi", constants))
    # From a frame, emmeans takes the mean of the offset, as it does for glm.
    if (has_offset(object)) {
      offsets <- make_formula(NULL, join(offsets_in(formula), "+"), environment(formula))
      arguments$frame <- stats::model.frame(offsets, data)
    }
    found <- do.call(emmeans::recover_data, arguments, quote = TRUE)
    # These are the counts that emmeans weights by.
    found[["(weights)"]] <- if (identical(data, rows)) object$nobs / nrow(rows) else 1
    found
  })
}

#' @exportS3Method emmeans::emm_basis
emm_basis.maskedglm <- function(object, trms, xlev, grid, vcov. = stats::vcov, ...) {
  # For counterfactuals, emmeans makes its grid of the stand-in's own rows.
  if (startsWith(rownames(grid)[1], made_up)) {
    refuse("counterfactuals averages over people's rows. adjusted_risks() gives the same from a release.")
  }
  df <- object$df.residual
  link <- kind_of(object)$link
  misc <- emmeans::.std.link.labels(stats::family(object), list())
  if (!is.null(misc$tran)) misc$tran <- if (link == "loglog") loglog_link else link
  list(
    X = `attributes<-`(design_matrix(object, grid), list(
      dim = c(nrow(grid), length(object$coefficients)), dimnames = list(NULL, names(object$coefficients))
    )),
    bhat = unname(object$coefficients), nbasis = matrix(NA), V = if (is.function(vcov.)) vcov.(object) else vcov.,
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = df), misc = misc
  )
}
# nolint end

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

# insight, through which parameters and ggeffects read a model. They pass all of their own arguments down.

# nolint start: object_name_linter, object_length_linter.
#' @exportS3Method insight::find_formula
find_formula.maskedglm <- function(x, ...) {
  structure(list(conditional = stats::formula(x$terms)), class = c("insight_formula", "list"))
}

# ggeffects asks for the source "frame", and takes typical values from it. Any other request gets no rows.
#' @exportS3Method insight::get_data
get_data.maskedglm <- function(x, source = "environment", ...) {
  if (identical(source, "frame")) {
    return(stand_in(x, "ggeffects"))
  }
  if (inherits(x, "maskedglm_to_label")) level_frame(x) else empty_frame(x)
}

# parameters words its labels from the levels that it finds in the data.
#' @exportS3Method parameters::format_parameters
format_parameters.maskedglm <- function(model, ...) {
  for_any_model <- utils::getS3method("format_parameters", "default", envir = asNamespace("parameters"))
  for_any_model(structure(model, class = c(class(model), "maskedglm_to_label")), ...)
}

#' @exportS3Method insight::get_deviance
get_deviance.maskedglm <- function(x, ...) no_likelihood("deviance")

# Each level of each factor. Numeric variables are NA.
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

#' @exportS3Method insight::get_predicted
get_predicted.maskedglm <- function(x, data = NULL, predict = "expectation", ci = NULL, verbose = TRUE, ...) {
  refuse_dots(..., .in = "get_predicted")
  if (is.null(glm_family(x))) refuse("For the family \"", x$family, "\", use predict().")
  type <- c(expectation = "response", link = "link")[[one_of(predict, c("expectation", "link"), "predict")]]
  # This attribute marks a grid from ggpredict(), which prints its own ci.lvl over whatever it is given.
  if (is.null(ci) && "constant.values" %in% names(attributes(data))) {
    ci <- 0.95
    caution(class = "maskedglm_level_warning", paste(
      "These are 95% confidence intervals, whatever ci.lvl, type and vcov.fun were: ggpredict() does not pass",
      "those on for a masked fit. For another level, use ggemmeans(), ggeffect() or adjusted_risks()."
    ))
  }
  found <- stats::predict(x, data, type, TRUE, "confidence", c(ci, 0.95)[1])
  ends <- if (!is.null(ci)) data.frame(SE = found$se.fit, CI_low = found$fit[, 2], CI_high = found$fit[, 3])
  structure(unname(found$fit[, 1]), ci_data = ends, data = data, class = c("get_predicted", "numeric"))
}

#' @exportS3Method parameters::degrees_of_freedom
degrees_of_freedom.maskedglm <- function(model, method = "wald", ...) {
  if (identical(method, "normal")) Inf else model$df.residual
}

# The default methods read the columns of a summary by position, and those of coxph are not glm's.
#' @exportS3Method parameters::standard_error
standard_error.maskedglm_cox <- function(model, ...) {
  data.frame(Parameter = get_statistic.maskedglm(model)$Parameter, SE = model$table$std_error)
}

#' @exportS3Method parameters::p_value
p_value.maskedglm_cox <- function(model, ...) {
  data.frame(Parameter = get_statistic.maskedglm(model)$Parameter, p = model$table$pvalue)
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
