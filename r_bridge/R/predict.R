# A fit on rows of raw values.

# With those of any offset.
covariate_names <- function(fit) {
  intersect(as_native(all.vars(fit$terms[[3]])), as_native(names(fit$variables)))
}

rows_message <- function(fit, rows, needed = covariate_names(fit)) {
  # Python says whether it needs an offset's column.
  needed <- setdiff(needed, setdiff(unlist(lapply(offsets_in(fit$terms), all.vars)), names(rows)))
  columns_message(rows, c(needed, names(rows)[sub("\\[T\\..*", "", names(rows)) %in% needed]))
}

new_rows <- function(fit, rows, on_missing) {
  if (!is.list(rows) || is_release(rows)) {
    refuse("A release includes no person's row to predict for. Pass a data frame of raw values as newdata.")
  }
  rows <- if (is.data.frame(rows)) as.data.frame(rows) else data.frame(rows, check.names = FALSE)
  kept <- match.fun(on_missing)(rows[names(rows) %in% covariate_names(fit)])
  if (nrow(kept) < nrow(rows)) rows[rownames(kept), , drop = FALSE] else rows
}

interval_kind <- function(fit, interval, has_level) {
  interval <- one_of(interval, c("none", "confidence", "prediction"), "interval")
  if (interval == "none" && has_level) refuse("level is for an interval. Add interval = \"confidence\".")
  if (interval == "prediction" && !is.finite(fit$df.residual)) {
    refuse("A prediction interval is for a linear model. Use interval = \"confidence\".")
  }
  interval
}

has_offset <- function(fit) !is.null(attr(fit$terms, "offset"))

ask_predictions <- function(fit, rows, which, errors = FALSE, interval = "none", level = 0.95, exposure = NULL) {
  ask("predict",
    state = state_of(fit), columns = rows_message(fit, rows), errors = errors, interval = interval, level = level,
    which = which, exposure = exposure
  )
}

# nolint start: object_name_linter.
#' @rdname maskedglm-methods
#' @export
predict.maskedglm <- function(object, newdata, type = c("link", "response"), se.fit = FALSE,
                              interval = c("none", "confidence", "prediction"), level = 0.95,
                              na.action = stats::na.pass, ..., exposure = NULL) {
  refuse_dots(..., .in = "predict")
  newdata <- new_rows(object, if (!missing(newdata)) newdata, na.action)
  interval <- interval_kind(object, interval, !missing(level))
  check_flag(se.fit, "se.fit")
  check_level(level)
  if (!is.null(exposure) && !(is.numeric(exposure) && length(exposure) %in% c(1, nrow(newdata)))) {
    refuse("exposure must be one number, or a number for each row of newdata.")
  }
  which <- c(link = "linear", response = "mean")[[one_of(type, c("link", "response"), "type")]]
  reply <- ask_predictions(object, newdata, which, se.fit, interval, level, exposure)
  rows <- rownames(newdata)
  if (kind_of(object)$has_many_classes) {
    return(matrix(reply$fit, length(rows), length(reply$classes), dimnames = list(rows, reply$classes)))
  }
  fit <- stats::setNames(reply$fit, rows)
  if (interval != "none") fit <- cbind(fit, matrix(reply$ends, ncol = 2, dimnames = list(rows, c("lwr", "upr"))))
  if (se.fit) list(fit = fit, se.fit = stats::setNames(reply$errors, rows)) else fit
}
# nolint end

# multcomp and car find a factor's levels and columns through model.frame() and model.matrix(), and need no rows.
#' @rdname maskedglm-methods
#' @export
model.frame.maskedglm <- function(formula, ...) {
  refuse_dots(..., .in = "model.frame")
  empty_frame(formula)
}

empty_frame <- function(fit) {
  list2DF(lapply(fit$variables[intersect(all.vars(fit$formula), names(fit$variables))], as_column))
}

design_matrix <- function(fit, rows) {
  first <- seq_along(unique(fit$table$term))
  values <- if (nrow(rows)) ask("design_matrix", state = state_of(fit), columns = rows_message(fit, rows)) else double()
  design <- matrix(values, nrow(rows), length(first))[, fit$order[first], drop = FALSE]
  dimnames(design) <- list(rownames(rows), fit$table$term[first])
  structure(design, assign = fit$assign[first], contrasts = glm_contrasts(fit))
}

#' @rdname maskedglm-methods
#' @export
model.matrix.maskedglm <- function(object, data, ...) {
  refuse_dots(..., .in = "model.matrix")
  if (missing(data)) data <- empty_frame(object)
  if (!is.data.frame(data)) refuse("A masked fit has no rows of its own. Give raw values: model.matrix(fit, data).")
  design <- design_matrix(object, data)
  complete <- stats::complete.cases(design)
  structure(design[complete, , drop = FALSE], assign = attr(design, "assign"), contrasts = attr(design, "contrasts"))
}

# A fit's terms, in a form that R's own model.frame() and model.matrix() can evaluate.

# The fit's terms with any outcome, for R to evaluate on rows. Where R would take knots, cut points, a centre or a
# scale from those rows, or may lack the function, the fit's own columns are used.
local_terms <- function(fit, outcome) {
  home <- list2env(list(ns = splines::ns, bs = splines::bs), parent = environment(fit$formula))
  terms <- stats::terms(make_formula(outcome, fit$terms[[3]], home))
  variables <- attr(terms, "variables")
  from_rows <- c(
    "poly", "ns", "bs", "cr", "scale", "center", "standardize", "qcut", "quantile", "fct_collapse", "if_else",
    "coalesce", "replace_na"
  )
  for (position in setdiff(seq_along(variables), c(1:2, attr(terms, "offset") + 1))) {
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
  place <- regressor_of(fit, variable)
  function(...) {
    rows <- list2DF(list(...))
    reply <- ask("variable_columns",
      state = state_of(fit), regressor = place[1] - 1L, part = place[2] - 1L, columns = columns_message(rows)
    )
    values <- if (length(reply$values) == nrow(rows)) reply$values else matrix(reply$values, nrow(rows))
    if (!length(reply$levels)) {
      return(values)
    }
    levels <- reply$levels
    renamed <- fit$regressors$renamed[[place[1]]][[place[2]]]
    levels[levels %in% names(renamed)] <- renamed[levels[levels %in% names(renamed)]]
    factor(levels[round(values %*% seq_along(levels))], levels)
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
