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
