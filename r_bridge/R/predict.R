# A fit on rows of raw values.

covariate_names <- function(fit) {
  intersect(as_native(all.vars(fit$formula[[3]])), as_native(names(fit$variables)))
}

rows_message <- function(fit, rows, needed = covariate_names(fit)) {
  columns_message(rows, c(needed, names(rows)[sub("\\[T\\..*", "", names(rows)) %in% needed]))
}

new_rows <- function(fit, rows, on_missing) {
  if (!is.list(rows) || is_release(rows)) {
    refuse("A release holds no person's row to predict for. Pass a data frame of raw values as newdata.")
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

# nolint start: object_name_linter.
#' @rdname maskedglm-methods
#' @export
predict.maskedglm <- function(object, newdata, type = c("link", "response"), se.fit = FALSE,
                              interval = c("none", "confidence", "prediction"), level = 0.95,
                              na.action = stats::na.pass, ...) {
  refuse_dots(..., .in = "predict")
  newdata <- new_rows(object, if (!missing(newdata)) newdata, na.action)
  interval <- interval_kind(object, interval, !missing(level))
  check_flag(se.fit, "se.fit")
  check_level(level)
  reply <- ask("predict",
    state = object$state, columns = rows_message(object, newdata), errors = se.fit, interval = interval,
    level = level, which = c(link = "linear", response = "mean")[[one_of(type, c("link", "response"), "type")]]
  )
  rows <- rownames(newdata)
  if (object$family == "multinomial") {
    return(matrix(reply$fit, length(rows), length(reply$classes), dimnames = list(rows, reply$classes)))
  }
  fit <- stats::setNames(reply$fit, rows)
  if (interval != "none") fit <- cbind(fit, matrix(reply$ends, ncol = 2, dimnames = list(rows, c("lwr", "upr"))))
  if (se.fit) list(fit = fit, se.fit = stats::setNames(reply$errors, rows)) else fit
}
# nolint end

# These find a factor's levels and columns through model.frame() and model.matrix(), and need no rows. Any other
# package might compute with an empty frame, and report the result.
wants_layout <- function(frame) package_of(frame) %in% c("multcomp", "car")

#' @export
model.frame.maskedglm <- function(formula, ...) {
  refuse_dots(..., .in = "model.frame")
  if (!wants_layout(parent.frame())) no_rows("model frame")
  empty_frame(formula)
}

empty_frame <- function(fit) {
  list2DF(lapply(fit$variables[intersect(all.vars(fit$formula), names(fit$variables))], as_column))
}

# Fits saved by version 0.1 do not list their contrasts.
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

design_matrix <- function(fit, rows) {
  first <- seq_along(unique(fit$table$term))
  values <- if (nrow(rows)) ask("design_matrix", state = fit$state, columns = rows_message(fit, rows)) else double()
  design <- matrix(values, nrow(rows), length(first))[, fit$order[first], drop = FALSE]
  dimnames(design) <- list(rownames(rows), fit$table$term[first])
  structure(design, assign = fit$assign[first], contrasts = glm_contrasts(fit))
}

#' @rdname maskedglm-methods
#' @export
model.matrix.maskedglm <- function(object, data, ...) {
  refuse_dots(..., .in = "model.matrix")
  if (missing(data) && wants_layout(parent.frame())) data <- empty_frame(object)
  if (missing(data) || !is.data.frame(data)) {
    refuse("A masked fit has no rows of its own. Give raw values: model.matrix(fit, data).")
  }
  design <- design_matrix(object, data)
  complete <- stats::complete.cases(design)
  structure(design[complete, , drop = FALSE], assign = attr(design, "assign"), contrasts = attr(design, "contrasts"))
}
