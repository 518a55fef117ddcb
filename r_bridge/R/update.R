# Fit again, with changes.

update_formula <- function(old, new) {
  update_side <- function(before, change) {
    side <- function(right) make_formula(NULL, if (is.null(right)) 1 else right, globalenv())
    if (is.null(change)) before else stats::update.formula(side(before), side(change))[[2]]
  }
  both <- Map(update_side, sides(old), sides(new))
  # A right side with no '.' replaces everything.
  keep <- !is.null(sides(new)[[2]]) || "." %in% all.vars(sides(new)[[1]])
  right <- if (keep && length(all.vars(both[[2]]))) call("|", both[[1]], both[[2]]) else both[[1]]
  call("~", if (length(new) == 3) do.call(substitute, list(new[[2]], list(. = old[[2]]))) else old[[2]], right)
}

# The call that R would have needed for a fit that came from Python.
equivalent_call <- function(fit) {
  choice <- if (fit$family == "multinomial") {
    list(base = fit$classes[1])
  } else if (length(fit$classes)) {
    list(event = fit$classes[2])
  }
  link <- if (link_of(fit) != default_links[[fit$family]]) list(link = link_of(fit))
  as.call(c(as.name("maskedglm"), formula = NA, family = fit$family, link, method = fit$method, choice))
}

#' @rdname maskedglm-methods
#' @export
update.maskedglm <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (sum(nzchar(names(changes))) < length(changes)) refuse("Name each argument that update() is to change.")
  call <- object$call
  if (is.null(call)) {
    if (is.null(changes$data)) refuse("This fit came from Python. To update it, give the release as `data`.")
    call <- equivalent_call(object)
  }
  change <- if (missing(formula.)) . ~ . else as_formula(formula., parent.frame())
  call$formula <- update_formula(object$formula, change)
  for (name in names(changes)) call[[name]] <- changes[[name]]
  home <- environment(object$formula)
  if (evaluate) eval(call, if (identical(home, globalenv())) list() else as.list(home), parent.frame()) else call
}
