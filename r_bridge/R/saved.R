# The fields that a fit lacks if an earlier version saved it. All other code reads them through these.

# What the model says of itself, as Python's ModelKind. Versions 0.1 and 0.2 had only the models that are known here.
kind_of <- function(fit) {
  if (!is.null(fit[["kind"]])) {
    return(fit$kind)
  }
  first_links <- c(binomial = "logit", multinomial = "logit", gaussian = "identity")
  link <- if (is.null(fit[["link"]])) first_links[[fit$family]] else fit$link
  list(
    link = link,
    ratio = if (link == "logit") "odds ratio" else if (link == "log") "ratio",
    has_intercept = TRUE,
    has_many_classes = "class" %in% names(fit$table),
    has_dispersion = fit$family %in% c("gaussian", "Gamma")
  )
}

# In version 0.1 they are the first of the notes.
cautions_of <- function(fit) {
  as.character(if (is.null(fit[["cautions"]])) fit$notes[seq_along(fit$state$cautions)] else fit$cautions$message)
}

# Before version 0.3, the state has the cautions only in Python's words. So R's go with it.
state_of <- function(fit) {
  if (is.null(fit$state[["cures"]])) c(fit$state, list(worded = I(cautions_of(fit)))) else fit$state
}

# Version 0.1 does not list the contrasts.
contrasts_of <- function(fit) {
  if (!is.null(fit[["contrasts"]])) {
    return(fit$contrasts)
  }
  factors <- Filter(Negate(is.numeric), empty_frame(fit))
  factors <- factors[names(factors) %in% vapply(as.list(attr(fit$terms, "variables"))[-(1:2)], deparse1, "")]
  Map(function(name, column) {
    if (paste0(label(as.name(name)), ".L") %in% fit$table$term) "contr.poly" else "contr.treatment"
  }, names(factors), factors)
}

# The position of a regressor that has the fit's `variable`th variable, and the variable's place within that regressor.
regressor_of <- function(fit, variable) {
  regressor <- Position(function(rows) variable %in% rows, fit[["regressors"]]$variables)
  if (!is.na(regressor)) {
    return(c(regressor, match(variable, fit$regressors$variables[[regressor]])))
  }
  # Version 0.1 does not list the regressors, and has such a variable only as a term of its own.
  term <- which(attr(fit$terms, "factors")[variable, ] > 0)[1]
  c(fit$order[match(term, fit$assign)] - 1L, 1L)
}
