# Forecasts for a release that is yet to be made.

#' Plan a release
#'
#' Gives the standard errors and power that models would have on releases of each size and epsilon, taking the
#' pilot's coefficients as the truth, and what dropping variables would gain. Planning on the sensitive table
#' itself is outside the guarantee, and a `maskedglm_privacy_warning` always says so.
#'
#' @inheritParams mask
#' @inheritParams maskedglm
#' @param data A pilot or simulated data frame, or its path.
#' @param formula A formula, or a list of them.
#' @param nobs Numbers of rows; the pilot's by default.
#' @param epsilon,delta Values of epsilon, and one delta.
#' @param power If given, also solve for the rows and the epsilon that reach it. `Inf` is out of reach.
#' @param columns Columns to be released beside the formula's. They raise the noise.
#' @param alpha The level of the two-sided Wald tests.
#' @param mechanism `"matrix"` or `"gaussian"`. The default is `"gaussian"` with a codebook, as in [publish()],
#'   and otherwise `"matrix"`, as in [mask()].
#' @param family As for [maskedglm()], but not multinomial. The default is a logistic model.
#' @return A list with `table`, `gains` and, if `power` was given, `required_nobs` and `required_epsilon`. It has
#'   `print()` and `plot()` methods.
#' @examplesIf maskedglm_available()
#' plan <- plan_release(nhanes(), hypertension ~ age + gender,
#'   bounds = list(age = c(18, 80)), nobs = c(1e4, 1e5), epsilon = c(0.5, 1), power = 0.8, mechanism = "gaussian"
#' )
#' plan
#' plot(plan)
#' @export
plan_release <- function(data, formula, bounds = NULL, nobs = NULL, epsilon = c(0.5, 1, 2, 5), power = NULL,
                         columns = NULL, levels = NULL, terms = NULL, delta = 1e-6, accountant = NULL,
                         alpha = 0.05, event = NULL, mechanism = NULL, codebook = NULL, missing = NULL,
                         family = NULL, link = NULL, read_options = list()) {
  formulas <- lapply(if (is.call(formula)) list(formula) else formula, as_formula, parent.frame())
  in_codebook <- if (!is.null(codebook)) codebook_names(codebook)
  available <- if (is.null(codebook)) data_names(data, read_options) else in_codebook
  declared <- declarations(bounds, levels, terms, missing, available, parent.frame())
  messages <- unname(lapply(formulas, formula_message, available))
  needed <- c(columns, tree_names(messages), declared_names(declared), intersect(in_codebook, names(data)))
  model <- if (length(c(family, link))) family_message(if (is.null(family)) "binomial" else family, link)
  options <- list(
    nobs = nobs, epsilon = epsilon, power = power, columns = columns, delta = delta, accountant = accountant,
    alpha = alpha, event = event, mechanism = mechanism
  )
  reply <- ask("plan",
    data = raw_message(data, needed, read_options), formulas = messages, declared = declared,
    codebook = codebook_message(codebook), options = c(options, model)
  )
  new_plan(reply, Map(planned_names, reply$models, messages, formulas), power)
}

# Python's names for a model and its coefficients, beside R's.
planned_names <- function(model, message, formula) {
  spelled <- attr(message, "spelled")
  right <- sum_of_terms(c(message$covariates, message$confounders), spelled)
  terms <- stats::terms(make_formula(NULL, right, baseenv()))
  names <- regressor_names(model$parts, terms, spelled)$name
  data.frame(key = paste(model$formula, model$terms), text = model$formula, formula = label(formula), term = names)
}

new_plan <- function(reply, names, power) {
  names <- do.call(rbind, names)
  renamed <- function(table) {
    texts <- if (is.null(table[["formula"]])) rep(names$text[1], nrow(table)) else table$formula
    rows <- match(paste(texts, table$term), names$key)
    shown <- intersect(c("formula", "term"), names(table))
    table[shown] <- names[rows, shown, drop = FALSE]
    table
  }
  reply[c("table", "gains")] <- lapply(reply[c("table", "gains")], renamed)
  for (solved in grep("^required", names(reply))) {
    table <- renamed(reply[[solved]])
    reply[[solved]] <- `rownames<-`(table[setdiff(names(table), c("formula", "term"))], term_titles(table))
  }
  structure(c(reply[names(reply) != "models"], list(power = power)), class = "maskedglm_plan")
}

term_titles <- function(table) {
  if (is.null(table[["formula"]])) table$term else paste0(table$formula, ": ", table$term)
}

#' @export
print.maskedglm_plan <- function(x, digits = 3, ...) {
  refuse_dots(..., .in = "print")
  print(format(x$table, digits = digits, scientific = FALSE), row.names = FALSE)
  if (!is.null(x$power)) {
    cat("\nRows for power ", x$power, ", by epsilon:\n", sep = "")
    print(x$required_nobs)
    cat("\nEpsilon for power ", x$power, ", by rows:\n", sep = "")
    print(x$required_epsilon, digits = digits)
  }
  if (NROW(x[["gains"]])) cat("\nWhat dropping variables would gain is in $gains.\n")
  cat("\n")
  print_notes(x$notes)
  invisible(x)
}

#' @export
plot.maskedglm_plan <- function(x, ...) {
  check_graphical(...)
  table <- x$table
  table$term <- term_titles(table)
  axes <- c("nobs", "epsilon")
  if (length(unique(table$nobs)) < length(unique(table$epsilon))) axes <- rev(axes)
  table <- table[is.finite(table[[axes[1]]]), ]
  terms <- unique(table$term)
  others <- unique(table[[axes[2]]])
  labels <- c(terms, paste(axes[2], "=", format(others, scientific = FALSE, trim = TRUE)))
  margins <- graphics::par(mai = c(0.9, 0.9, 0.4, max(graphics::strwidth(labels, "inches")) + 0.8))
  on.exit(graphics::par(margins))
  frame <- list(table[[axes[1]]], table$power, type = "n", log = "x", ylim = 0:1, xlab = axes[1], ylab = "Power")
  start_plot(frame, ...)
  graphics::abline(h = c(x$power, 0.8)[1], col = "grey")
  for (line in split(table, table[c("term", axes[2])])) {
    graphics::lines(line[[axes[1]]], line$power,
      type = "o", pch = 20, col = match(line$term[1], terms), lty = match(line[[axes[2]]][1], others)
    )
  }
  graphics::legend("topleft", labels,
    inset = c(1, 0), bty = "n", xpd = NA,
    col = c(seq_along(terms), rep("grey40", length(others))), lty = c(rep(1, length(terms)), seq_along(others))
  )
  invisible(x)
}
