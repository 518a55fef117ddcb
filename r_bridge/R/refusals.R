# What needs people's rows. R's default methods would return NULL or nonsense for some of these.

no_likelihood <- function(what) {
  refuse(
    "A masked fit has no ", what, ": a release includes no person's row, so there is no likelihood of rows. ",
    "Compare models with a Wald test: anova() or drop1()."
  )
}

no_rows <- function(what) {
  refuse(
    "A masked fit has no ", what, ": a release includes no person's row. Use predict() on raw values, and test a ",
    "richer model by Wald, with anova()."
  )
}

no_random_effects <- function() {
  refuse(
    "A random effect, such as (1 | site), cannot be fitted: a release includes no person's row, so it has no ",
    "clusters. If the group was released as a factor, adjust for it as a fixed effect, as in y ~ x + site. That ",
    "compares people within a group, and its standard errors take them to be independent. For 'a or b', write ",
    "I(a | b). The '|' before confounders goes outside all brackets."
  )
}

#' @importFrom stats logLik AIC BIC extractAIC deviance profile residuals rstandard rstudent fitted hatvalues
#' @importFrom stats influence cooks.distance dfbeta dfbetas case.names effects proj simulate alias qqnorm add1
#' @importFrom stats dummy.coef
NULL

#' @export
logLik.maskedglm <- function(object, ...) no_likelihood("log-likelihood")

#' @export
AIC.maskedglm <- function(object, ..., k = 2) no_likelihood("AIC")

#' @export
BIC.maskedglm <- function(object, ...) no_likelihood("BIC")

#' @export
extractAIC.maskedglm <- function(fit, scale, k = 2, ...) no_likelihood("AIC")

#' @export
deviance.maskedglm <- function(object, ...) no_likelihood("deviance")

#' @export
profile.maskedglm <- function(fitted, ...) no_likelihood("profile likelihood")

#' @export
residuals.maskedglm <- function(object, ...) no_rows("residuals")

#' @export
rstandard.maskedglm <- function(model, ...) no_rows("residuals")

#' @export
rstudent.maskedglm <- function(model, ...) no_rows("residuals")

#' @export
fitted.maskedglm <- function(object, ...) no_rows("fitted values")

#' @export
hatvalues.maskedglm <- function(model, ...) no_rows("leverages")

#' @export
influence.maskedglm <- function(model, ...) no_rows("measures of influence")

#' @export
cooks.distance.maskedglm <- function(model, ...) no_rows("measures of influence")

#' @export
dfbeta.maskedglm <- function(model, ...) no_rows("measures of influence")

#' @export
dfbetas.maskedglm <- function(model, ...) no_rows("measures of influence")

#' @export
case.names.maskedglm <- function(object, ...) no_rows("cases")

#' @export
effects.maskedglm <- function(object, ...) no_rows("orthogonal effects")

#' @export
proj.maskedglm <- function(object, ...) no_rows("projections")

#' @export
simulate.maskedglm <- function(object, nsim = 1, seed = NULL, ...) no_rows("rows to simulate for")

#' @export
alias.maskedglm <- function(object, ...) no_rows("decomposition of its rows")

#' @export
qqnorm.maskedglm <- function(y, ...) no_rows("residuals")

#' @export
add1.maskedglm <- function(object, scope, ...) {
  refuse("add1() needs a likelihood. Fit the larger model, and test its terms by Wald, with drop1() or anova().")
}

#' @export
dummy.coef.maskedglm <- function(object, ...) {
  refuse("dummy.coef() needs the model's rows. model_table() shows every level, and t_test_pairwise() compares them.")
}
