# What a fit says on the scale of its outcome, as data frames.

# `title` and `notes` go with the table when it is written out.
ask_table <- function(operation, fit, title, ...) {
  check_fit(fit)
  reply <- ask(operation, state = fit$state, ...)
  structure(`rownames<-`(reply$table, make.unique(reply$labels)), title = title, notes = reply$notes)
}

in_order <- function(table, order, names) {
  kept <- attributes(table)[c("title", "notes")]
  do.call(structure, c(list(`rownames<-`(table[order, , drop = FALSE], names)), kept))
}

# The names of the coefficients that each class has, in Python's order.
python_names <- function(fit) fit$table$term[order(fit$order)][seq_along(unique(fit$table$term))]

#' Ratios, margins, pairwise tests and measures of fit
#'
#' Every interval holds the release's noise. [as_latex()] and its kin write the tables out.
#'
#' `odds_ratios()` is for the logit link, and `risk_ratios()` for the log link, as in a Poisson fit to an outcome
#' of two levels. `get_margeff()` gives the marginal effect of each column of the design, moved alone; for a
#' variable through all its terms, use [adjusted_risks()]. `t_test_pairwise()` tests every difference between two
#' levels of a factor. `fit_statistics()` gives those of `auc()`, McFadden's `prsquared()` and `rsquared()` that
#' the model has, with their uncertainty.
#'
#' @param fit A fit from [maskedglm()].
#' @param alpha The intervals have the level `1 - alpha`. For `t_test_pairwise()`, it is the level at which the
#'   corrected tests reject, and the intervals are 95% ones.
#' @param method For `odds_ratios()`, `"wald"` or `"robust"`. For `get_margeff()`, `"dydx"`, `"eyex"`, `"dyex"` or
#'   `"eydx"`. For `t_test_pairwise()`, the correction: `"hs"` (Holm-Sidak), `"holm"`, `"bonferroni"` or `"fdr_bh"`.
#' @param at Where the effects are taken: `"overall"`, which averages them, `"mean"`, `"median"` or `"zero"`.
#' @param atexog Values to hold columns at, by coefficient name.
#' @param dummy Whether a 0/1 column's effect is the change from 0 to 1.
#' @param count Only `FALSE`: a release does not say which numbers are counts.
#' @param term_name A factor, as the formula has it.
#' @param factor_labels Names for its levels.
#' @return A data frame; or, for `auc()`, `prsquared()` and `rsquared()`, a number.
#' @examplesIf maskedglm_available()
#' release <- suppressWarnings(mask(nhanes(), c("hypertension", "age", "race"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' fit <- maskedglm(hypertension ~ I(age / 10) + race, release)
#' odds_ratios(fit)
#' get_margeff(fit, dummy = TRUE)
#' t_test_pairwise(fit, "race")
#' fit_statistics(fit)
#' @export
odds_ratios <- function(fit, alpha = 0.05, method = "wald") {
  table <- ask_table("ratios", fit, "Odds ratios", kind = "odds", alpha = alpha, method = method)
  in_order(table, fit$order, names(fit$coefficients))
}

#' @rdname odds_ratios
#' @export
risk_ratios <- function(fit, alpha = 0.05) {
  in_order(ask_table("ratios", fit, "Risk ratios", kind = "risk", alpha = alpha), fit$order, names(fit$coefficients))
}

#' @rdname odds_ratios
#' @export
get_margeff <- function(fit, at = "overall", method = "dydx", atexog = NULL, dummy = FALSE, count = FALSE,
                        alpha = 0.05) {
  check_fit(fit)
  check_flag(dummy, "dummy")
  slopes <- setdiff(python_names(fit), "(Intercept)")
  held <- match(names(atexog), slopes)
  if (length(held) != length(unlist(atexog)) || anyNA(held)) {
    refuse("atexog must give one value to each of some coefficients, by name: ", toString(slopes), ".")
  }
  table <- ask_table("margins", fit, paste0("Marginal effects (", method, ", ", at, ")"),
    at = at, method = method, held = held, values = unlist(atexog), dummy = dummy, count = count, alpha = alpha
  )
  names <- setdiff(fit$table$term, "(Intercept)")
  order <- c(outer(match(names, slopes), seq(0, nrow(table) - 1, length(slopes)), "+"))
  if (fit$family == "multinomial") names <- paste0(rep(fit$classes, each = length(names)), ":", names)
  in_order(table, order, names)
}

#' @rdname odds_ratios
#' @export
t_test_pairwise <- function(fit, term_name, method = "hs", alpha = 0.05, factor_labels = NULL) {
  check_fit(fit)
  labels <- attr(fit$terms, "term.labels")
  mains <- intersect(labels[attr(fit$terms, "order") == 1], reported_terms(fit))
  term <- mains[is_path(term_name) & (mains == term_name[1] | mains == paste0("`", term_name[1], "`"))]
  if (length(term) != 1) refuse("term_name must be a factor among: ", toString(mains), ".")
  if (!is_path(method)) refuse("method must name one correction, such as \"holm\".")
  ask_table("pairs", fit, paste("Differences between the levels of", term_name),
    place = fit$order[match(match(term, labels), fit$assign)] - 1L, method = method, alpha = alpha,
    factor_labels = if (!is.null(factor_labels)) I(as.character(factor_labels))
  )
}

#' @rdname odds_ratios
#' @export
fit_statistics <- function(fit, alpha = 0.05) ask_table("fit_statistics", fit, "Measures of fit", alpha = alpha)

ask_statistic <- function(fit, name) {
  check_fit(fit)
  ask("statistic", state = fit$state, name = name)
}

#' @rdname odds_ratios
#' @export
auc <- function(fit) ask_statistic(fit, "auc")

#' @rdname odds_ratios
#' @export
prsquared <- function(fit) ask_statistic(fit, "prsquared")

#' @rdname odds_ratios
#' @export
rsquared <- function(fit) ask_statistic(fit, "rsquared")
