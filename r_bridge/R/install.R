# Install the Python side.

python_succeeds <- function(python, arguments, ...) {
  # R's library path can make a child load the wrong libpython.
  library_path <- Sys.getenv("LD_LIBRARY_PATH", NA)
  Sys.unsetenv("LD_LIBRARY_PATH")
  if (!is.na(library_path)) on.exit(Sys.setenv(LD_LIBRARY_PATH = library_path))
  tryCatch(suppressWarnings(system2(python, shQuote(arguments), ...)) == 0, error = function(error) FALSE)
}

run_python <- function(python, arguments, failure) {
  if (!python_succeeds(python, arguments)) refuse(failure, class = "maskedglm_setup_error")
}

# Every Python on the PATH, and not only the first of each name. py is the launcher on Windows.
pythons_on_path <- function() {
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  found <- list.files(folders[nzchar(folders)], "^(python(3([.][0-9]+)?)?|py)([.]exe)?$", full.names = TRUE)
  unique(c(Sys.which(c("python3", "python")), found))
}

# On Windows, python3 is often a stub that only points to the store. Elsewhere it is often too old.
usable_python <- function(candidates) {
  check <- c("-c", "import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 11))")
  is_usable <- function(python) python_succeeds(python, check, stdout = FALSE, stderr = FALSE)
  Find(is_usable, unname(candidates[nzchar(candidates)]))
}

#' Set up the Python side
#'
#' `install_maskedglm()` installs the Python package, which computes the statistics, into a private virtual
#' environment under [tools::R_user_dir()]. Later R sessions find it there, unless the environment variable
#' `RETICULATE_PYTHON` names another Python. `maskedglm_available()` says whether the Python side works.
#'
#' @param source The path of a clone of the repository or of a wheel, or the repository's git URL.
#' @param extras Optional parts of the Python package. `"files"` reads Excel, Stata, SPSS, SAS and .rds paths.
#' @param python A Python of version 3.11 or later, from which to make the environment. Of several, the
#'   first that works is used. By default, each Python on the `PATH` is tried.
#' @return `install_maskedglm()` returns the environment's Python, invisibly; `maskedglm_available()`, `TRUE`
#'   or `FALSE`.
#' @examples
#' maskedglm_available()
#' \dontrun{
#' install_maskedglm("~/maskedglm")
#' }
#' @export
install_maskedglm <- function(source, extras = character(), python = NULL) {
  if (missing(source)) refuse("Give the path or git URL of the maskedglm repository.")
  wanted <- if (length(extras)) paste0("[", paste(extras, collapse = ","), "]") else ""
  source <- sub("^git@([^:/]+):", "ssh://git@\\1/", source)
  if (grepl("^[a-z+]+://", source)) {
    requirement <- paste0("git+", sub("^git\\+", "", source))
  } else if (file.exists(source)) {
    requirement <- normalizePath(source)
  } else {
    refuse(source, " does not exist. Give the path or git URL of the maskedglm repository.")
  }
  python <- usable_python(if (is.null(python)) pythons_on_path() else python)
  advice <- "Install Python 3.11 or later, with its venv module, and pass it as `python`."
  if (is.null(python)) refuse(advice, class = "maskedglm_setup_error")
  run_python(python, c("-m", "venv", home_folder()), advice)
  installed <- python_in(home_folder())
  failure <- paste0("pip could not install ", source, ". Its message is above.")
  # The first call replaces an earlier build of the same version; the second finds it, and adds what it needs.
  pip <- c("-m", "pip", "install", "--quiet", "--disable-pip-version-check")
  run_python(installed, c(pip, "--force-reinstall", "--no-deps", requirement), failure)
  run_python(installed, c(pip, paste0("maskedglm", wanted)), failure)
  message("maskedglm is ready.", if (reticulate::py_available()) " Restart R to use it.")
  invisible(installed)
}

#' @rdname install_maskedglm
#' @export
maskedglm_available <- function() {
  tryCatch(is.function(transport()), maskedglm_setup_error = function(error) FALSE)
}
