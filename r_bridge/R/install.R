# Install the Python side.

run_python <- function(python, arguments, failure) {
  # R's library path can make a child load the wrong libpython.
  library_path <- Sys.getenv("LD_LIBRARY_PATH", NA)
  Sys.unsetenv("LD_LIBRARY_PATH")
  if (!is.na(library_path)) on.exit(Sys.setenv(LD_LIBRARY_PATH = library_path))
  if (suppressWarnings(system2(python, shQuote(arguments))) != 0) {
    refuse(failure, class = "maskedglm_setup_error")
  }
}

#' Set up the Python side
#'
#' `install_maskedglm()` installs the Python package, which computes the statistics, into a private virtual
#' environment under [tools::R_user_dir()]. Later R sessions find it there, unless the environment variable
#' `RETICULATE_PYTHON` names another Python. `maskedglm_available()` says whether the Python side works.
#'
#' @param source The path of a clone of the repository or of a wheel, or the repository's git URL.
#' @param extras Optional parts of the Python package. `"files"` reads Excel, Stata, SPSS, SAS and .rds paths.
#' @param python A Python of version 3.11 or later, from which to make the environment.
#' @return `install_maskedglm()` returns the environment's Python, invisibly; `maskedglm_available()`, `TRUE`
#'   or `FALSE`.
#' @examples
#' maskedglm_available()
#' \dontrun{
#' install_maskedglm("~/maskedglm")
#' }
#' @export
install_maskedglm <- function(source, extras = character(), python = Sys.which(c("python3", "python"))) {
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
  python <- c(python[nzchar(python)], "python3")[[1]]
  advice <- "Install Python 3.11 or later, with its venv module, and pass it as `python`."
  run_python(python, c("-c", "import sys; sys.exit(sys.version_info < (3, 11))"), advice)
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
