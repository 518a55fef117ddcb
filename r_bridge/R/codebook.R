# Codebooks: data frames of text, with a row for each variable or term.

codebook_message <- function(codebook) {
  if (is.null(codebook) || is_path(codebook)) {
    return(if (!is.null(codebook)) path.expand(codebook))
  }
  if (!is.data.frame(codebook)) refuse("A codebook is a data frame or a path, not a ", class(codebook)[1], ".")
  lapply(codebook, function(column) I(replace(as.character(column), is.na(column), "")))
}

ask_codebook <- function(source, options = list(), path = NULL) {
  if (is.null(source)) refuse("Give a codebook, or its path. draft_codebook() starts one.")
  ask("read_codebook", source = codebook_message(source), options = options, path = path)
}

# The columns of the data that a codebook uses.
codebook_names <- function(codebook) ask_codebook(codebook)$needed

# Those, and the IDs that must not repeat, as a data frame spells them. Names may differ in their spaces.
columns_to_release <- function(codebook, data) {
  book <- ask_codebook(codebook)
  squeezed <- function(text) trimws(gsub("[[:space:]\u00a0]+", " ", as_native(as.character(unlist(text)))))
  available <- if (is.data.frame(data)) names(data) else character()
  absent <- !squeezed(book$needed) %in% squeezed(available)
  c(available[squeezed(available) %in% squeezed(c(book$needed, book$ids))], book$needed[absent])
}

#' Codebooks
#'
#' A codebook declares all that is public of a table, so that [publish()] and [mask()] infer nothing from its
#' values. `read_codebook()` checks one, and reports every mistake with its row and column. `draft_codebook()`
#' starts one from a table's names, types and value labels. Whatever came from the values is marked in the column
#' `confirm`, and nothing is released until those cells are cleared.
#'
#' @param source,codebook A CSV or Excel file, or a data frame, with the columns `name`, `label`, `unit`, `type`,
#'   `bounds`, `levels`, `missing`, `recode`, `release` and `confirm`.
#' @param encoding,delimiter,decimal,sheet What a file leaves ambiguous.
#' @inheritParams mask
#' @param bounds A list of `c(low, high)`, for the numbers whose public range is already known.
#' @param path A new file to write, ending in `.csv` or `.xlsx`. One that exists is never replaced.
#' @return A data frame of text, to edit and to pass wherever a codebook is taken. `write_codebook()` returns
#'   `path`, invisibly.
#' @examplesIf maskedglm_available()
#' draft_codebook(nhanes())
#' read_codebook(data.frame(
#'   name = c("age", "gender"), type = c("number", "factor"), bounds = c("18 to 80", ""),
#'   levels = c("", "Female; Male")
#' ))
#' @export
read_codebook <- function(source, encoding = NULL, delimiter = NULL, decimal = NULL, sheet = NULL) {
  ask_codebook(source, list(encoding = encoding, delimiter = delimiter, decimal = decimal, sheet = sheet))$table
}

#' @rdname read_codebook
#' @export
draft_codebook <- function(data, path = NULL, bounds = NULL, read_options = list()) {
  check_named_list(bounds, "bounds", "list(age = c(18, 80))")
  data <- table_message(data, read_options = read_options, drafting = TRUE)
  if (!is.null(path)) path <- checked_path(path, "path")
  ask("draft_codebook", data = data, path = path, bounds = if (length(bounds)) bounds)$table
}

#' @rdname read_codebook
#' @export
write_codebook <- function(codebook, path) {
  ask_codebook(codebook, path = checked_path(path, "path"))
  invisible(path)
}
