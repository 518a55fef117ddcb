# Find Python, and send it requests.

protocol <- 2L
session <- new.env()

home_folder <- function() file.path(tools::R_user_dir("maskedglm", "data"), "python")

python_in <- function(folder) {
  file.path(folder, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

start_python <- function() {
  if (!nzchar(Sys.getenv("RETICULATE_PYTHON")) && !reticulate::py_available()) {
    if (file.exists(python_in(home_folder()))) {
      reticulate::use_python(python_in(home_folder()), required = TRUE)
    }
    # Left to itself, reticulate may download a Python, which would lack maskedglm anyway.
    quiet <- c(RETICULATE_MINICONDA_ENABLED = "FALSE", RETICULATE_USE_MANAGED_VENV = "no")
    quiet <- quiet[!nzchar(Sys.getenv(names(quiet)))]
    if (length(quiet)) do.call(Sys.setenv, as.list(quiet))
    on.exit(Sys.unsetenv(names(quiet)))
  }
  service <- reticulate::import("maskedglm.r.service", convert = FALSE)
  function(bytes) reticulate::py_to_r(service$answer(bytes))
}

transport <- function() {
  # In an rpy2 session, Python is already running and supplies this.
  embedded <- getOption("maskedglm.transport")
  if (!is.null(embedded)) {
    return(embedded)
  }
  if (is.null(session$transport)) {
    session$transport <- tryCatch(start_python(), error = function(error) {
      refuse(
        "The Python side of maskedglm is not set up. Run install_maskedglm(\"path/to/maskedglm\") with the ",
        "path or git URL of the repository, then restart R. If RETICULATE_PYTHON is set, that Python must ",
        "have maskedglm. (", strsplit(conditionMessage(error), "\n")[[1]][1], ")",
        class = "maskedglm_setup_error"
      )
    })
  }
  session$transport
}

ask <- function(operation, ...) {
  request <- encode(list(protocol = protocol, operation = operation, ...))
  reply <- decode(transport()(request))
  cautions <- if (is.list(reply$value)) reply$value[["cautions"]]
  for (warned in reply$warnings) {
    kind <- cautions$kind[cautions$message == warned$message]
    caution(warned$message, warned$class, if (length(kind)) kind[1])
  }
  if (!is.null(reply$error)) refuse(reply$error$message, class = reply$error$class)
  reply$value
}
