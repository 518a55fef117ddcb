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
    found <- emmeans::recover_data(call, terms, NULL, data = data, params = c("pi", constants))
    # These are the counts that emmeans weights by.
    found[["(weights)"]] <- if (identical(data, rows)) object$nobs / nrow(rows) else 1
    found
  })
}

#' @exportS3Method emmeans::emm_basis
emm_basis.maskedglm <- function(object, trms, xlev, grid, vcov. = stats::vcov, ...) {
  caller <- frame_with("emmeans", "counterfactuals")
  if (!is.null(caller) && !eval(quote(missing(counterfactuals)), caller)) {
    refuse("counterfactuals averages over people's rows. adjusted_risks() gives the same from a release.")
  }
  df <- object$df.residual
  link <- if (link_of(object) == "loglog") loglog_link else link_of(object)
  misc <- emmeans::.std.link.labels(stats::family(object), list())
  if (!is.null(misc$tran)) misc$tran <- link
  list(
    X = `attributes<-`(design_matrix(object, grid), list(
      dim = c(nrow(grid), length(object$coefficients)), dimnames = list(NULL, names(object$coefficients))
    )),
    bhat = unname(object$coefficients), nbasis = matrix(NA), V = if (is.function(vcov.)) vcov.(object) else vcov.,
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = df), misc = misc
  )
}
# nolint end
