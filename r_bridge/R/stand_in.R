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

# The fit's terms with another outcome, for R to evaluate on rows. Where R would take knots, a centre or a scale
# from those rows, the fit's own columns are used.
local_terms <- function(fit, outcome) {
  home <- list2env(list(ns = splines::ns, bs = splines::bs), parent = environment(fit$formula))
  terms <- stats::terms(make_formula(outcome, fit$terms[[3]], home))
  variables <- attr(terms, "variables")
  from_rows <- c("poly", "ns", "bs", "cr", "scale", "center", "standardize")
  for (position in seq_along(variables)[-(1:2)]) {
    variable <- variables[[position]]
    if (!any(setdiff(all.names(variable), all.vars(variable)) %in% from_rows)) next
    names <- intersect(all.vars(variable), covariate_names(fit))
    reader <- column_reader(fit, position - 1L)
    variables[[position]] <- as.call(c(reader, stats::setNames(lapply(names, as.name), names)))
  }
  `attr<-`(terms, "predvars", variables)
}

# A function of the raw columns that gives the fit's columns for its `variable`th variable.
column_reader <- function(fit, variable) {
  term <- which(attr(fit$terms, "factors")[variable, ] > 0)[1]
  regressor <- Position(function(rows) variable %in% rows, fit[["regressors"]]$variables)
  # Fits saved by version 0.1 do not list their regressors, and can have such a variable only as a term of its own.
  place <- if (is.na(regressor)) c(fit$order[match(term, fit$assign)] - 1L, 1L)
  if (is.null(place)) place <- c(regressor, match(variable, fit$regressors$variables[[regressor]]))
  function(...) {
    rows <- list2DF(list(...))
    values <- ask("variable_columns",
      state = fit$state, regressor = place[1] - 1L, part = place[2] - 1L, columns = columns_message(rows)
    )
    if (length(values) == nrow(rows)) values else matrix(values, nrow(rows))
  }
}

# model.matrix() would code a factor that names none by options("contrasts"), which may have changed since the fit.
glm_contrasts <- function(fit) {
  variables <- vapply(as.list(attr(fit$terms, "variables"))[-(1:2)], deparse1, "")
  contrasts <- contrasts_of(fit)
  if (length(contrasts)) contrasts[names(contrasts) %in% variables]
}
