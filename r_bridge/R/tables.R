# A paper's tables and its methods paragraph.

by_variable <- function(text) {
  if (is.null(text)) {
    return(NULL)
  }
  check_named_list(as.list(text), "Each of labels and units", "list(age = \"Age\")")
  if (length(text)) as.list(text)
}

#' Table 1
#'
#' Means, SDs, quartiles, counts, shares and missing shares, overall and by group, with standard errors and
#' standardised differences. Its notes say which figures are approximations. A matrix release gives only those
#' that follow from its moments.
#'
#' @param release A release, or its path.
#' @param columns The variables to describe; all by default.
#' @param by A factor, whose levels are the groups.
#' @param alpha The intervals have the level `1 - alpha`.
#' @param labels,units By variable, text to show in place of the release's own.
#' @return A list that prints as the table. Its `table`, which `as.data.frame()` gives too, has a row for each
#'   figure: `variable`, `level`, `group`, `statistic`, `estimate`, `std_err`, `lower` and `upper`. To write it
#'   out, see [as_latex()].
#' @examplesIf maskedglm_available()
#' release <- suppressWarnings(mask(nhanes(), c("hypertension", "age", "gender"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' table_one(release, by = "hypertension", units = c(age = "years"))
#' @export
table_one <- function(release, columns = NULL, by = NULL, alpha = 0.05, labels = NULL, units = NULL) {
  reply <- ask("table_one",
    release = release_message(release, rows = FALSE), columns = columns, by = by,
    options = list(alpha = alpha, labels = by_variable(labels), units = by_variable(units))
  )
  structure(reply, class = "maskedglm_table")
}

#' Models side by side
#'
#' `model_table()` sets fits in one table, with plain labels, reference levels and Wald intervals. Its `plot()`
#' is a forest plot. `methods_text()` writes a paragraph for a paper's methods section: the mechanism, the
#' guarantee, the estimator, its assumptions and what to cite.
#'
#' @inheritParams table_one
#' @param fits A fit from [maskedglm()], or a list of them. Its names head the columns.
#' @param fit One fit.
#' @param exponentiate By default a model with the logit or log link shows ratios, and any other its coefficients.
#' @param intercept Whether to show the intercepts.
#' @return `model_table()` returns a list that prints as the table, with the unrounded numbers in `table`. To
#'   write it out, see [as_latex()]. `methods_text()` returns a string.
#' @examplesIf maskedglm_available()
#' release <- suppressWarnings(mask(nhanes(), c("hypertension", "age", "gender"),
#'   bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"
#' ))
#' crude <- maskedglm(hypertension ~ gender, release)
#' models <- model_table(list(Crude = crude, Adjusted = update(crude, . ~ . + I(age / 10))))
#' models
#' plot(models)
#' methods_text(crude)
#' @export
model_table <- function(fits, alpha = 0.05, exponentiate = NULL, intercept = FALSE, labels = NULL, units = NULL) {
  if (!is.list(fits) || is.object(fits)) fits <- list(fits)
  lapply(fits, check_fit)
  given <- if (is.null(names(fits))) character(length(fits)) else names(fits)
  names(fits) <- ifelse(nzchar(given), given, paste("Model", seq_along(fits)))
  if (!length(fits) || anyDuplicated(names(fits))) refuse("Give one fit or more, each under a name of its own.")
  if (!is.numeric(alpha)) refuse("Give the fits as one list: model_table(list(first, second)).")
  options <- list(alpha = alpha, exponentiate = exponentiate, intercept = intercept)
  reply <- ask("model_table",
    states = lapply(fits, state_of),
    options = c(options, list(labels = by_variable(labels), units = by_variable(units)))
  )
  name_of <- function(fit, place) python_names(fit)[place + 1]
  reply$table$term <- unlist(Map(name_of, fits[reply$table$model], reply$places), use.names = FALSE)
  structure(c(reply[names(reply) != "places"], alpha = alpha), class = c("maskedglm_models", "maskedglm_table"))
}

#' @rdname model_table
#' @export
methods_text <- function(fit) {
  check_fit(fit)
  ask("methods_text", state = state_of(fit))
}

#' @export
print.maskedglm_table <- function(x, ...) print_text(x, ...)

# data.frame() and write.csv() pass these on.
table_frame <- function(table, ...) {
  refuse_dots(..., .in = "as.data.frame", .allowed = c("row.names", "optional", "stringsAsFactors"))
  as.data.frame(table, ...)
}

#' @export
as.data.frame.maskedglm_table <- function(x, ...) table_frame(x$table, ...)

#' @export
plot.maskedglm_models <- function(x, ...) {
  plot_models(x$table, paste0(100 * (1 - x$alpha), "% CI"), ...)
  invisible(x)
}

# Any of the package's tables, as text, CSV, LaTeX or HTML.

printed_column <- function(values, name) {
  cells <- if (grepl("pvalue|^Pr\\(", name)) {
    ifelse(values < 0.001, "<0.001", sprintf("%.3f", values))
  } else if (is.numeric(values)) {
    vapply(values, format, "", digits = 4)
  } else {
    as.character(values)
  }
  replace(cells, is.na(values), "")
}

printed_frame <- function(frame, title, notes) {
  columns <- Map(printed_column, frame, names(frame))
  if (.row_names_info(frame) > 0) columns <- c(list(rownames(frame)), columns)
  rows <- lapply(seq_len(nrow(frame)), function(row) vapply(columns, `[`, "", row, USE.NAMES = FALSE))
  header <- c(if (length(columns) > ncol(frame)) "", names(frame))
  list(title = c(title, "")[1], header = header, rows = rows, notes = as.character(notes))
}

# Its title, header, rows of cells, and notes.
printed_table <- function(x) {
  if (inherits(x, "maskedglm_risks")) x <- x$table
  if (inherits(x, "maskedglm_table")) {
    x[c("title", "header", "rows", "notes")]
  } else if (inherits(x, "maskedglm")) {
    table <- `rownames<-`(x$table[setdiff(names(x$table), c("class", "term"))], names(x$coefficients))
    printed_frame(table, label(x$formula), c(paste0(names(x$facts), ": ", x$facts, collapse = "; "), x$notes))
  } else if (inherits(x, c("maskedglm_comparison", "maskedglm_plan"))) {
    printed_frame(x$table, NULL, x$notes)
  } else if (is.data.frame(x)) {
    heading <- setdiff(c(attr(x, "title"), attr(x, "heading")), "")
    printed_frame(x, heading[1][length(heading) > 0], c(heading[-1], attr(x, "notes")))
  } else {
    refuse("This takes a fit, a table or a data frame, not a ", class(x)[1], ".")
  }
}

render <- function(x, format = NULL, path = NULL) {
  table <- printed_table(x)
  ask("render",
    title = table$title, header = I(table$header), rows = lapply(table$rows, I), notes = I(table$notes),
    format = format, path = path
  )
}

#' Write a table out
#'
#' Gives a table as it is printed, with its title and notes. Names and labels stay text in every format. The
#' LaTeX needs no package.
#'
#' @param x A fit, or the result of [table_one()], [model_table()], [adjusted_risks()], [odds_ratios()] and its
#'   kin, [anova.maskedglm()], [compare_glm()] or [plan_release()]; or any data frame.
#' @param path The ending chooses the format: `.txt`, `.csv`, `.tex` or `.html`.
#' @return One string. `write_table()` returns `path`, invisibly.
#' @examplesIf maskedglm_available()
#' release <- mask(nhanes(), "age", bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian")
#' cat(as_latex(table_one(release)))
#' write_table(table_one(release), tempfile(fileext = ".html"))
#' @export
as_latex <- function(x) render(x, "latex")

#' @rdname as_latex
#' @export
as_html <- function(x) render(x, "html")

#' @rdname as_latex
#' @export
as_csv <- function(x) render(x, "csv")

#' @rdname as_latex
#' @export
as_text <- function(x) render(x, "text")

#' @rdname as_latex
#' @export
write_table <- function(x, path) {
  render(x, path = checked_path(path, "path"))
  invisible(path)
}
