# R formulas, expanded by R's own rules and sent as trees. Nothing in them is evaluated but constants.

is_call_to <- function(x, name) is.call(x) && identical(x[[1]], as.name(name))

# Without its package: "Surv" for survival::Surv(time, event). For anything but a call it is "".
function_name <- function(x) {
  if (is.call(x)) deparse1(if (is_call_to(x[[1]], "::")) x[[1]][[3]] else x[[1]]) else ""
}

name_tree <- function(name, found) {
  if (is.atomic(found) && length(found) == 1) list(value = plain_vector(found)) else list(name = name)
}

# Inside a call, a name that is not a column may be a constant where the formula was written.
as_tree <- function(x, columns, home, inner = FALSE) {
  if (is.call(x)) {
    return(if (function_name(x) == "cut") cut_tree(x, columns, home) else call_tree(x, columns, home))
  }
  if (is.name(x)) {
    name <- as_native(as.character(x))
    if (!nzchar(name)) {
      return(list(value = NULL))
    }
    return(name_tree(name, if (inner && !name %in% columns) get0(name, home)))
  }
  constant_tree(x)
}

call_tree <- function(x, columns, home) {
  arguments <- as.list(x)[-1]
  if (function_name(x) %in% c("%in%", "fct_collapse", "factor", "ordered", "qcut", "ns", "bs")) {
    arguments[-1] <- lapply(arguments[-1], written_out, columns, home)
  }
  list(
    call = function_name(x),
    args = unname(lapply(arguments, as_tree, columns, home, TRUE)),
    names = I(if (is.null(names(arguments))) character(length(arguments)) else names(arguments))
  )
}

constant_tree <- function(x) {
  if (!is.null(x) && (length(x) != 1 || !is.atomic(x) || is.na(x))) {
    refuse("A formula for masked data can include only columns and single constants other than NA.")
  }
  list(value = x)
}

# A variable that R sent has an `id`: its place in `spelled`, which holds each as it was written.
from_tree <- function(tree, spelled = NULL) {
  if (!is.null(tree[["id"]])) {
    return(spelled[[tree$id]])
  }
  if (!is.null(tree[["call"]])) {
    return(as.call(c(as.name(tree$call), stats::setNames(lapply(tree$args, from_tree), tree$names))))
  }
  if (is.null(tree[["name"]])) tree$value else as.name(tree$name)
}

label <- function(x) deparse1(x, backtick = TRUE)

join <- function(parts, operator) Reduce(function(left, right) call(operator, left, right), parts)

make_formula <- function(outcome, right, home) {
  structure(as.call(c(as.name("~"), outcome, right)), class = "formula", .Environment = home)
}

# One side of a formula as a list of terms, each a list of variables. `others` is what '.' stands for.
expand_terms <- function(side, others = character()) {
  dot <- call("(", if (length(others)) join(lapply(others, as.name), "+") else 1)
  side <- do.call(substitute, list(side, list(. = dot)))
  terms <- tryCatch(
    stats::terms(make_formula(NULL, side, emptyenv())),
    error = function(error) refuse("Cannot read ", label(side), ": ", conditionMessage(error), ".")
  )
  if (!attr(terms, "intercept")) {
    refuse("A model without an intercept ('- 1' or '0 +') cannot be fitted to masked data. Remove it.")
  }
  variables <- as.list(attr(terms, "variables"))[-1]
  if (is_call_to(side, "|")) refuse("The formula has a second '|'. Use one, and join the confounders with '+'.")
  if (any(vapply(variables, function(x) is_call_to(x, "|") || is_call_to(x, "||"), TRUE))) no_random_effects()
  lapply(seq_along(attr(terms, "term.labels")), function(term) variables[attr(terms, "factors")[, term] > 0])
}

# The calls to offset() on a formula's right side.
offsets_in <- function(formula) {
  whole <- make_formula(NULL, join(unlist(sides(formula)), "+"), emptyenv())
  terms <- stats::terms(whole, allowDotAsName = TRUE)
  offsets <- as.list(attr(terms, "variables"))[-1][attr(terms, "offset")]
  if (any(lengths(offsets) != 2)) refuse("offset() takes one argument, as in offset(log(years)).")
  offsets
}

sides <- function(formula) {
  right <- formula[[length(formula)]]
  if (is_call_to(right, "|")) list(right[[2]], right[[3]]) else list(right, NULL)
}

as_formula <- function(formula, home) {
  if (is_path(formula)) formula <- tryCatch(str2lang(formula), error = function(error) NULL)
  if (!is_call_to(formula, "~")) refuse("Write the formula as outcome ~ covariates | confounders.")
  if (inherits(formula, "formula")) formula else structure(formula, class = "formula", .Environment = home)
}

# By the name of a factor, the name of its contrast.
contrast_names <- function(contrasts, variables) {
  check_named_list(contrasts, "contrasts", "list(race = \"contr.sum\")")
  unknown <- setdiff(names(contrasts), variables)
  if (length(unknown)) refuse("contrasts names ", unknown[1], ", which is not among the formula's covariates.")
  offered <- paste0("contr.", c("treatment", "SAS", "sum", "helmert", "poly"))
  lapply(contrasts, function(contrast) {
    found <- Filter(function(name) identical(contrast, getExportedValue("stats", name)), offered)
    if (!length(found) && !is_path(contrast)) refuse("A contrast must be one of ", toString(offered), ", by name.")
    if (length(found)) found else contrast
  })
}

# glm orders the variables of a term by where the whole formula first has them, on either side of '|'.
in_glm_order <- function(parts, both) {
  whole <- stats::terms(make_formula(NULL, join(both, "+"), emptyenv()), allowDotAsName = TRUE)
  first <- c(as.list(attr(whole, "variables"))[-1], unlist(parts))
  place <- function(x) Position(function(other) identical(x, other), first)
  lapply(parts, lapply, function(term) term[order(vapply(term, place, 1L))])
}

# The attribute "spelled" holds each variable as it was written. `added` has offsets from outside the formula.
formula_message <- function(formula, columns, contrasts = NULL, added = list()) {
  if (length(formula) != 3) refuse("The formula has no outcome. Write outcome ~ covariates | confounders.")
  outcome <- formula[[2]]
  both <- sides(formula)
  expand <- function(side, other) expand_terms(side, setdiff(columns, c(all.vars(outcome), all.vars(other))))
  parts <- list(
    outcomes = lapply(if (is_call_to(outcome, "cbind")) as.list(outcome)[-1] else list(outcome), list),
    covariates = expand(both[[1]], both[[2]]),
    confounders = if (is.null(both[[2]])) list() else expand(both[[2]], both[[1]])
  )
  if (length(parts$confounders)) parts[-1] <- in_glm_order(parts[-1], both)
  spelled <- unique(unlist(parts, use.names = FALSE))
  chosen <- contrast_names(contrasts, vapply(unlist(parts[-1]), deparse1, ""))
  tree <- function(x) {
    id <- Position(function(other) identical(x, other), spelled)
    c(as_tree(x, columns, environment(formula)), list(id = id, contrast = chosen[[deparse1(x)]]))
  }
  defaults <- I(unname(getOption("contrasts", c("contr.treatment", "contr.poly"))))
  offsets <- lapply(c(offsets_in(formula), added), function(x) as_tree(x[[2]], columns, environment(formula)))
  structure(c(lapply(parts, lapply, lapply, tree), list(offsets = offsets, contrasts = defaults)), spelled = spelled)
}

# The names of the columns that trees mention.
tree_names <- function(trees) {
  if (!is.list(trees)) {
    return(character())
  }
  unique(c(trees[["name"]], unlist(lapply(trees, tree_names), use.names = FALSE)))
}

sum_of_terms <- function(terms, spelled) {
  join(lapply(terms, function(term) join(lapply(term, from_tree, spelled), ":")), "+")
}

# glm's name for each regressor, and the positions of its term and its variables in `terms`. `renamed` has, for
# each variable, R's names for the levels that Python knows by others.
regressor_names <- function(parts, terms, spelled) {
  factors <- attr(terms, "factors")
  variables <- vapply(as.list(attr(terms, "variables"))[-1], label, "")
  described <- lapply(parts, function(column) {
    rows <- match(vapply(column, function(part) label(from_tree(part$variable, spelled)), ""), variables)
    names <- paste0(rownames(factors)[rows], vapply(column, function(part) part$suffix, ""))
    term <- which(colSums((factors > 0) != seq_along(variables) %in% rows) == 0)
    renamed <- lapply(column, function(part) unlist(part$variable[["renamed"]]))
    name <- paste(names[order(rows)], collapse = ":")
    list2DF(list(name = name, term = unname(term), variables = list(rows), renamed = list(renamed)))
  })
  do.call(rbind, described)
}
