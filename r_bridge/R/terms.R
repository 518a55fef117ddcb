# A fit's terms, in a form that R's own model.frame() and model.matrix() can evaluate.

# The fit's terms with any outcome, for R to evaluate on rows. Where R would take knots, a centre or a scale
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

#' @importFrom stats terms
#' @export
terms.maskedglm <- function(x, ...) {
  refuse_dots(..., .in = "terms")
  local <- local_terms(x, x$formula[[2]])
  if (identical(attr(local, "predvars"), attr(local, "variables"))) x$terms else local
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
  if (length(contrasts_of(fit))) contrasts_of(fit)
}

# The model's right side, with each variable that is `awkward` for another package replaced by its columns.
simplified_formula <- function(fit, awkward) {
  simplify <- function(x) {
    if (is.call(x) && deparse1(x[[1]]) %in% c("+", "-", "*", ":", "/", "^", "(", "%in%")) {
      return(as.call(c(x[[1]], lapply(as.list(x)[-1], simplify))))
    }
    if (!is.call(x) || !awkward(deparse1(x))) {
      return(x)
    }
    call("(", join(lapply(intersect(all.vars(x), covariate_names(fit)), as.name), ":"))
  }
  make_formula(fit$formula[[2]], simplify(fit$terms[[3]]), environment(fit$formula))
}
