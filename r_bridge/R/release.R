# Releases: plain lists that hold a manifest and, for the matrix mechanism, the masked rows.

new_release <- function(message) {
  columns <- message$columns
  rownames(message$statistics) <- columns
  message[c("sigma", "missing")] <- lapply(message[c("sigma", "missing")], unlist)
  message$correlations <- matrix(message$correlations, length(columns), dimnames = list(columns, columns))
  structure(message[names(message) != "columns"], class = "maskedglm_release")
}

is_release <- function(x) inherits(x, "maskedglm_release")

as_release <- function(release) {
  if (is_path(release)) release <- read_release(release)
  if (!is_release(release)) refuse("This takes a release or its path, not a ", class(release)[1], ". Use mask().")
  release
}

release_message <- function(release, rows = TRUE) {
  if (is_path(release)) {
    return(list(path = path.expand(release)))
  }
  release <- as_release(release)
  list(manifest = release$manifest, rows = if (rows && !is.null(release$data)) columns_message(release$data))
}

#' Read and write releases
#'
#' The files are the same in R, Python and the shell. Writing is all or nothing, and replaces an earlier
#' release but no other file. Reading checks what it reads.
#'
#' @param release The result of [mask()], [pool()] or `read_release()`.
#' @param path For a Gaussian release, a name ending in `.json`. For a matrix release, `.csv` (with
#'   `.manifest.json` added for the manifest beside it), `.parquet`, or `.json` for the moments alone.
#'   `read_release()` also takes a folder that [publish()] wrote.
#' @return `read_release()` returns a release; `write_release()` returns `path`, invisibly.
#' @examplesIf maskedglm_available()
#' release <- mask(nhanes(), "age", bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian")
#' path <- write_release(release, tempfile(fileext = ".json"))
#' read_release(path)
#' @export
read_release <- function(path) {
  if (!is_path(path)) refuse("Give the path of one release file.")
  new_release(ask("read_release", path = path.expand(path)))
}

#' @rdname read_release
#' @export
write_release <- function(release, path) {
  if (!is_release(release) || !is_path(path)) {
    refuse("Call write_release(release, path), with the result of mask(). Raw data are never written.")
  }
  ask("write_release", release = release_message(release), path = path.expand(path))
  invisible(path)
}

#' Pool Gaussian releases
#'
#' Combines releases that share a codebook into one, which is analysed as any other.
#'
#' @param releases A list of Gaussian releases, or their paths.
#' @param people `"different"` adds the sums of sites that have no person in common, and states the weakest
#'   site's guarantee. `"same"` averages releases of one table by their precision, and states the guarantee of
#'   all of them together.
#' @return A release.
#' @examplesIf maskedglm_available()
#' sites <- split(nhanes()["age"], 1:5533 %% 2)
#' pool(lapply(sites, mask, bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian"))
#' @export
pool <- function(releases, people = "different") {
  if (is_release(releases)) refuse("pool() takes a list of two releases or more: pool(list(first, second)).")
  new_release(ask("pool", releases = unname(lapply(releases, release_message, rows = FALSE)), people = people))
}

#' Draw rows from a release
#'
#' Draws rows from the distribution that is fitted to a release, for trying code and for tools that need rows. The
#' rows are nobody's. They include no interaction that the custodian did not declare as a term, and a model that is
#' fitted to them has intervals that ignore the release's noise. Report results from [maskedglm()] and its kin.
#'
#' @param release,object A release; or, for `sample_rows()`, its path.
#' @param n,nsim The number of rows; by default, as many as the release has.
#' @param seed A whole number, which gives the same rows as in Python. Without one, [set.seed()] applies.
#' @param ... Refused.
#' @return A data frame. If the release is weighted, its rows are of the weighted population.
#' @examplesIf maskedglm_available()
#' release <- mask(nhanes(), "age", bounds = list(age = c(18, 80)), epsilon = 1, mechanism = "gaussian")
#' sample_rows(release, 5, seed = 1)
#' @export
sample_rows <- function(release, n = NULL, seed = NULL) {
  release <- as_release(release)
  if (length(n) > 1 || length(seed) > 1) refuse("n and seed are each one whole number.")
  if (is.null(seed)) seed <- sample.int(.Machine$integer.max, 1)
  values <- ask("sample_rows", release = release_message(release, rows = FALSE), n = n, seed = seed)
  list2DF(stats::setNames(Map(as_column, release$variables[names(values)], values), names(values)))
}

#' @rdname sample_rows
#' @export
simulate.maskedglm_release <- function(object, nsim = NULL, seed = NULL, ...) {
  refuse_dots(..., .in = "simulate")
  sample_rows(object, nsim, seed)
}

#' @export
print.maskedglm_release <- function(x, digits = 4, ...) {
  refuse_dots(..., .in = "print")
  writeLines(x$heading)
  if (identical(x$mechanism, "gaussian")) {
    print_notes(paste("Variables:", toString(encodeString(data_names(x)))))
  } else {
    writeLines(c("Noise SD:", paste(" ", format(encodeString(names(x$sigma))), signif(x$sigma, digits))))
  }
  invisible(x)
}

# nolint start: object_name_linter.
#' @export
as.data.frame.maskedglm_release <- function(x, row.names = NULL, optional = FALSE, ..., stringsAsFactors = FALSE) {
  refuse_dots(..., .in = "as.data.frame")
  if (identical(x$mechanism, "gaussian")) {
    refuse(
      "A Gaussian release includes sums, and no rows. Use maskedglm(), cox(), survival_curve(), table_one() or ",
      "summary(). For made-up rows, use sample_rows()."
    )
  }
  if (is.null(x$data)) refuse("This release includes moments only. For rows, ask for it as .csv or .parquet.")
  # lm(), glm() and their kin come for the rows this way. data.frame() and write.csv() set `optional`.
  if (!optional) {
    caution(class = "maskedglm_assumption_warning", paste(
      "These are masked rows, and not people. A fit to them by lm() or glm() ignores their noise, so its slopes",
      "shrink towards zero and its intervals do not cover. Use maskedglm(), which takes a family as glm() does.",
      "For the rows themselves, use release$data."
    ))
  }
  as.data.frame(x$data, row.names = row.names, optional = optional)
}
# nolint end

#' @export
subset.maskedglm_release <- function(x, ...) {
  refuse(
    "A release includes no person's row, so it has no subset. For a subgroup that it declares, give the condition ",
    "to the analysis, as in maskedglm(formula, release, subset = age >= 65)."
  )
}

#' @importFrom stats sigma
#' @export
sigma.maskedglm_release <- function(object, ...) {
  refuse("sigma() is the residual SD of a fit. The SD of a release's noise is release$sigma.")
}

#' @export
summary.maskedglm_release <- function(object, ...) {
  if ("by" %in% ...names()) refuse("summary() has no by. Use table_one(release, by = ...).")
  refuse_dots(..., .in = "summary")
  kept <- intersect(c("heading", "statistics", "shares", "missing", "correlations"), names(object))
  structure(object[kept], class = "maskedglm_description")
}

#' @export
print.maskedglm_description <- function(x, digits = 4, ...) {
  refuse_dots(..., .in = "print")
  writeLines(c(x$heading, ""))
  print(x$statistics, digits = digits)
  if (nrow(x$shares)) {
    cat("\nShares:\n")
    print(x$shares, digits = digits, row.names = FALSE)
  }
  cat("\nCorrelations:\n")
  positions <- seq_len(ncol(x$correlations))
  print(round(`dimnames<-`(x$correlations, list(paste(positions, rownames(x$correlations)), positions)), 3))
  invisible(x)
}
