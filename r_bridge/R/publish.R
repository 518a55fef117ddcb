# Publishing against a budget.

new_ledger <- function(message) {
  amounts <- c("budget", "spent", "left")
  message[amounts] <- lapply(message[amounts], unlist)
  structure(message, class = "maskedglm_ledger")
}

#' Publish a release
#'
#' Writes a folder that is ready to hand out: the release, its codebook, a page on how to analyse it, and a
#' privacy statement. It takes no seed and infers nothing. It writes all or nothing, never overwrites, and
#' records the spend in the ledger before the release appears. `read_ledger()` shows what has been spent.
#'
#' @inheritParams mask
#' @param codebook A codebook, or its path: see [read_codebook()].
#' @param folder A new folder.
#' @param epsilon,delta The guarantee of this release.
#' @param mechanism `"gaussian"` or `"matrix"`.
#' @param ledger,path The file that records every release of this data set.
#' @param budget The total `epsilon`, or `c(epsilon, delta)`. It must match a ledger that exists. A ledger that
#'   is started without one has this release's own guarantee as its whole budget, with a warning.
#' @param dry_run Whether only to check and warn. Nothing is then spent or written, and `release` is `NULL`.
#' @return `publish()` returns a list with `folder`, `release` and `ledger`. A ledger is a list with `budget`,
#'   `spent`, `left`, and a data frame of `releases`.
#' @examplesIf maskedglm_available()
#' codebook <- data.frame(name = "age", type = "number", bounds = "18 to 80", unit = "years")
#' ledger <- tempfile(fileext = ".json")
#' publish(nhanes(), codebook, tempfile(), epsilon = 1, ledger = ledger, budget = 2)
#' read_ledger(ledger)$left
#' @export
publish <- function(data, codebook, folder, epsilon, delta = 1e-6, mechanism = "gaussian", ledger, budget = NULL,
                    accountant = NULL, dry_run = FALSE, read_options = list()) {
  check_flag(dry_run, "dry_run")
  absent <- c(codebook = missing(codebook), folder = missing(folder), epsilon = missing(epsilon))
  absent <- names(which(c(absent, ledger = missing(ledger))))
  if (length(absent)) refuse("publish() needs ", toString(absent), ". See help(publish).")
  options <- list(
    epsilon = epsilon, delta = delta, mechanism = mechanism, ledger = checked_path(ledger, "ledger"),
    accountant = accountant, dry_run = dry_run,
    budget = if (setequal(names(budget), c("epsilon", "delta"))) unlist(budget)[c("epsilon", "delta")] else budget
  )
  reply <- ask("publish",
    data = raw_message(data, columns_to_release(codebook, data), read_options),
    codebook = codebook_message(codebook), folder = checked_path(folder, "folder"), options = options
  )
  if (!dry_run) reply$release <- new_release(reply$release)
  reply$ledger <- new_ledger(reply$ledger)
  structure(reply, class = "maskedglm_publication")
}

#' @rdname publish
#' @export
read_ledger <- function(path) new_ledger(ask("read_ledger", path = checked_path(path, "path")))

# For objects that keep the text which Python wrote for them.
print_text <- function(x, ...) {
  refuse_dots(..., .in = "print")
  writeLines(x$text)
  invisible(x)
}

#' @export
print.maskedglm_publication <- function(x, ...) print_text(x, ...)

#' @export
print.maskedglm_ledger <- function(x, ...) print_text(x, ...)
