# Refusals, and the checks that many functions share.

refuse <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "maskedglm_error")))
}

caution <- function(message, class = NULL, kind = NULL) {
  warning(warningCondition(message, kind = kind, class = c(class, "maskedglm_warning")))
}

# An argument is honoured or refused. Those in `...` are not evaluated.
refuse_dots <- function(..., .in, .allowed = character()) {
  given <- if (is.null(...names())) character(...length()) else ...names()
  given[is.na(given)] <- ""
  unused <- setdiff(given, .allowed)
  if (length(unused)) {
    what <- if (nzchar(unused[1])) paste("The argument", unused[1]) else "An extra, unnamed argument"
    refuse(what, " cannot be used in ", .in, "() here. Leave it out.")
  }
}

is_path <- function(x) is.character(x) && length(x) == 1 && !is.na(x)

checked_path <- function(path, argument) {
  if (!is_path(path)) refuse(argument, " must be one path.")
  path.expand(path)
}

check_flag <- function(x, argument) {
  if (!isTRUE(x) && !isFALSE(x)) refuse(argument, " must be TRUE or FALSE.")
}

check_level <- function(level) {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) refuse("level must be between 0 and 1, such as 0.95.")
}

# As match.arg(), with an error of our class.
one_of <- function(value, choices, argument) {
  position <- if (identical(value, choices)) 1 else if (is_path(value)) pmatch(value, choices) else NA
  if (is.na(position)) refuse(argument, " must be ", paste0("\"", choices, "\"", collapse = " or "), ".")
  choices[position]
}

check_fit <- function(fit) {
  if (!inherits(fit, "maskedglm")) refuse("This takes a fit from maskedglm(), not a ", class(fit)[1], ".")
}

# The package whose code runs in this frame, if any.
package_of <- function(frame) {
  home <- topenv(frame)
  if (isNamespace(home)) getNamespaceName(home)[[1]] else ""
}

# The frame of the innermost running function of `package` that has the argument `name`.
frame_with <- function(package, name) {
  has_it <- function(frame) package_of(frame) == package && exists(name, frame, inherits = FALSE)
  Find(has_it, sys.frames(), right = TRUE)
}
