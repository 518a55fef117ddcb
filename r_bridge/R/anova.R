# Wald tests of terms, and between nested fits.

# The test of `constraints %*% coef(fit) == 0`, as a row of a table.
wald_row <- function(fit, constraints, test) {
  count <- nrow(constraints)
  covariance <- constraints %*% fit$vcov %*% t(constraints)
  scores <- drop(constraints %*% fit$coefficients) / sqrt(diag(covariance))
  chisq <- sum(scores * solve(stats::cov2cor(covariance), scores))
  if (test == "F") {
    tail <- stats::pf(chisq / count, count, fit$df.residual, lower.tail = FALSE)
    return(c(Df = count, F = chisq / count, `Pr(>F)` = tail))
  }
  c(Df = count, Chisq = chisq, `Pr(>Chisq)` = stats::pchisq(chisq, count, lower.tail = FALSE))
}

wald_test_kind <- function(fit, test) {
  if (is_path(test) && test %in% c("LRT", "LR", "Rao", "Cp")) no_likelihood(paste(test, "test"))
  test <- one_of(test, c("Wald", "Chisq", "F"), "test")
  if (test != "Wald") test else if (is.finite(fit$df.residual)) "F" else "Chisq"
}

anova_table <- function(rows, heading, fit) {
  table <- as.data.frame(do.call(rbind, rows), optional = TRUE)
  structure(table, heading = c(heading, ""), notes = fit$notes, class = c("anova", "data.frame"))
}

test_terms <- function(fit, terms, test) {
  labels <- attr(fit$terms, "term.labels")
  identity <- diag(length(fit$coefficients))
  rows <- lapply(stats::setNames(match(terms, labels), terms), function(term) {
    wald_row(fit, identity[fit$assign == term, , drop = FALSE], test)
  })
  anova_table(rows, c("Wald tests of each term, given all the others", paste("Model:", label(fit$formula))), fit)
}

# Those that have coefficients: under cLS, a confounder has none.
reported_terms <- function(fit) attr(fit$terms, "term.labels")[unique(fit$assign)]

test_nested <- function(first, second, test) {
  size <- function(fit) length(fit$coefficients) + length(setdiff(labels(fit), reported_terms(fit)))
  pair <- if (size(first) <= size(second)) list(first, second) else list(second, first)
  reply <- ask("nested", small = state_of(pair[[1]]), large = state_of(pair[[2]]))
  if (!reply$count) refuse("Two of the fits are the same model, so there is nothing to test between them.")
  large <- pair[[2]]
  constraints <- matrix(reply$matrix, reply$count)
  by_class <- diag(length(large$coefficients) / ncol(constraints)) %x% constraints
  wald_row(large, by_class[, large$order, drop = FALSE], test)
}

#' Wald tests of terms and of nested fits
#'
#' A release has no likelihood of rows, so every test is Wald's. `anova()` of one fit, like `wald_test_terms()`,
#' tests each term given all the others, and not in sequence as for `glm`. `drop1()` does so for the terms that
#' no interaction contains. `anova()` of several fits tests each against the one before, within the larger of
#' the two, and so on that one's complete rows.
#'
#' @param object,fit A fit from [maskedglm()].
#' @param ... For `anova()`, further fits to the same release. Otherwise refused.
#' @param test `"Wald"` gives an F test for a linear model and a chi-squared test for any other. `"F"` and
#'   `"Chisq"` choose between them. `"LRT"` and `"Rao"` are refused.
#' @param scope The terms to test, as text or a formula.
#' @return A table of class `anova`.
#' @examplesIf maskedglm_available()
#' release <- suppressWarnings(mask(nhanes(), c("hypertension", "age", "race"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' fit <- maskedglm(hypertension ~ poly(age, 2) + race, release)
#' drop1(fit)
#' anova(maskedglm(hypertension ~ age + race, release), fit)
#' @importFrom stats anova drop1
#' @export
anova.maskedglm <- function(object, ..., test = "Wald") {
  refuse_dots(..., .in = "anova", .allowed = "")
  fits <- list(object, ...)
  lapply(fits, check_fit)
  test <- wald_test_kind(object, test)
  if (length(fits) == 1) {
    return(test_terms(object, reported_terms(object), test))
  }
  rows <- Map(test_nested, fits[-length(fits)], fits[-1], test)
  models <- paste0("Model ", seq_along(fits), ": ", vapply(fits, function(fit) label(fit$formula), ""))
  heading <- c("Wald tests of each model against the one before, within the larger", models)
  anova_table(stats::setNames(c(list(rows[[1]] * NA), rows), seq_along(fits)), heading, fits[[length(fits)]])
}

#' @rdname anova.maskedglm
#' @export
drop1.maskedglm <- function(object, scope, test = "Wald", ...) {
  if (any(c("k", "scale") %in% ...names())) no_likelihood("AIC")
  refuse_dots(..., .in = "drop1")
  reported <- reported_terms(object)
  if (missing(scope)) {
    scope <- intersect(stats::drop.scope(object$terms), reported)
  } else if (!is.character(scope)) {
    scope <- attr(stats::terms(stats::update.formula(object$terms, scope)), "term.labels")
  }
  if (!length(scope) || !all(scope %in% reported)) refuse("scope must name some of: ", toString(reported), ".")
  test_terms(object, scope, wald_test_kind(object, test))
}

# car's method for any model makes Wald tests, but does not know them by that name, as its method for glm does.
# nolint start: object_name_linter.
#' @exportS3Method car::Anova
Anova.maskedglm <- function(mod, type = c("II", "III", 2, 3), test.statistic = "Wald", ...) {
  refuse_dots(..., .in = "Anova", .allowed = c("vcov.", "singular.ok", "error.df"))
  test <- if (identical(test.statistic, "Wald")) "Chisq" else wald_test_kind(mod, test.statistic)
  if (test == "F" && !is.finite(mod$df.residual) && !"error.df" %in% ...names()) {
    refuse("An F test is for a linear model. Use test.statistic = \"Wald\".")
  }
  for_any_model <- utils::getS3method("Anova", "default", envir = asNamespace("car"))
  for_any_model(mod, type = type, test.statistic = test, ...)
}
# nolint end

#' @rdname anova.maskedglm
#' @export
wald_test_terms <- function(fit, test = "Wald") {
  check_fit(fit)
  anova.maskedglm(fit, test = test)
}
