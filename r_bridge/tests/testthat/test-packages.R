# Each call is made on a fit to exact sums and on glm's fit to the raw rows.
formula <- hypertension ~ age + I(age^2) + race + gender + log(bmi)
fit <- maskedglm(formula, exact)
# These packages evaluate a call again, elsewhere.
reference <- do.call(glm, list(formula, binomial, everyone))

# `call` gives estimates, then standard errors. Ours also allow for the law's error, and are sandwich ones.
expect_same <- function(call, ours = fit, theirs = reference) {
  found <- call(ours)
  expected <- call(theirs)
  testthat::expect_equal(lengths(found), lengths(expected), ignore_attr = TRUE)
  testthat::expect_lt(max(abs(found[[1]] - expected[[1]]) / expected[[2]]), 0.6)
  testthat::expect_lt(max(abs(found[[2]] / expected[[2]] - 1)), 0.35)
}

test_that("emmeans gives glm's means, contrasts and trends", {
  estimates <- function(grid) as.data.frame(grid)[c(attr(summary(grid), "estName"), "SE")]
  expect_same(function(model) estimates(emmeans::emmeans(model, ~race, type = "response")))
  expect_same(function(model) estimates(pairs(emmeans::emmeans(model, "race"))))
  expect_same(function(model) estimates(emmeans::emmeans(model, ~ gender | age, at = list(age = c(40, 70)))))
  expect_same(function(model) estimates(emmeans::emmeans(model, ~gender, weights = "proportional")))
  expect_same(function(model) estimates(emmeans::emmeans(model, ~race, weights = "cells", cov.reduce = median)))
  expect_same(function(model) estimates(emmeans::emtrends(model, ~gender, var = "age")))
  grids <- lapply(list(fit, reference), function(model) emmeans::ref_grid(model)@grid)
  expect_equal(grids[[1]][c("age", "bmi")], grids[[2]][c("age", "bmi")], tolerance = 0.005)
  expect_within(grids[[1]]$.wgt., grids[[2]]$.wgt., 15)
  releveled <- update(fit, . ~ . - race + relevel(race, "Other Hispanic"))
  expect_equal(estimates(emmeans::emmeans(releveled, ~race)), estimates(emmeans::emmeans(fit, ~race)), tolerance = 1e-6)
  linear <- log(bmi) ~ age * gender
  expect_same(
    function(model) estimates(emmeans::emmeans(model, ~ gender | age, type = "response")),
    maskedglm(linear, exact, family = gaussian), do.call(lm, list(linear, everyone))
  )
  expect_error(emmeans::emmeans(maskedglm(hypertension ~ age | race, release), ~age), "needs the intercept")
  expect_error(emmeans::emmeans(fit, ~gender, counterfactuals = "gender"), "adjusted_risks")
})

test_that("parameters gives glm's table", {
  for (exponentiate in c(FALSE, TRUE)) {
    table <- function(model) parameters::model_parameters(model, ci_method = "wald", exponentiate = exponentiate)
    expect_same(function(model) table(model)[c("Coefficient", "SE")])
    expect_named(table(fit), names(table(reference)))
    expect_equal(attr(table(fit), "coefficient_name"), attr(table(reference), "coefficient_name"))
  }
  table <- expect_silent(parameters::model_parameters(fit, ci = 0.9))
  expect_equal(table$Parameter, names(coef(fit)))
  expect_equal(cbind(table$CI_low, table$CI_high), unname(confint(fit, level = 0.9)))
  expect_equal(cbind(table$z, table$p), unname(coef(summary(fit))[, 3:4]))
  expect_output(suppressMessages(print(table)), "gender \\[Male\\]")
  expect_equal(parameters::ci(fit, ci = 0.9)$CI_low, table$CI_low)
  both <- parameters::compare_parameters(table, table, column_names = c("a", "b"))
  expect_equal(both$`Log-Odds.b`, table$Coefficient)
  expect_equal(parameters::p_value(fit)$p, table$p)
  expect_equal(parameters::standard_error(fit)$SE, table$SE)
  expect_refused(parameters::model_parameters(fit, standardize = "refit"), "scale")
  expect_refused(parameters::standardize_parameters(fit, method = "basic"), "scale")
  expect_null(insight::get_sigma(fit))
  expect_refused(parameters::model_parameters(fit, bootstrap = TRUE), "resample")
  expect_refused(parameters::model_parameters(fit, ci_method = "profile"), "Wald")
})

test_that("effects gives glm's effects", {
  estimates <- function(effect) effect[c("fit", "se")]
  expect_same(function(model) estimates(effects::Effect("race", model)))
  expect_same(function(model) estimates(effects::Effect(c("age", "gender"), model, xlevels = list(age = c(40, 70)))))
  expect_same(function(model) estimates(effects::effect("gender", model, given.values = "equal")))
  expect_same(function(model) estimates(effects::predictorEffect("age", model, focal.levels = 4)))
  curved <- hypertension ~ poly(age, 2) + splines::ns(bmi, 2) | gender
  ours <- approximately(maskedglm(curved, exact))
  theirs <- do.call(glm, list(formula(terms(ours)), binomial, everyone))
  expect_same(function(model) estimates(effects::Effect("age", model, xlevels = list(age = c(40, 70)))), ours, theirs)
  expect_named(effects::allEffects(ours), names(effects::allEffects(theirs)))
  expect_named(effects::predictorEffects(ours), c("age", "bmi", "gender"))
  expect_refused(effects::Effect("age", fit, residuals = TRUE), "partial residuals")
})

test_that("ggeffects gives glm's predictions, and says that those of ggpredict have 95% intervals", {
  estimates <- function(table) with(table, list(predicted, (conf.high - conf.low) / 4))
  for (asked in list(list(c("age [40, 70]", "gender")), list("race", condition = c(bmi = 25)))) {
    predicted <- function(model, ...) do.call(ggeffects::ggpredict, c(list(model), asked, verbose = FALSE, ...))
    expect_warning(found <- predicted(fit, ci.lvl = 0.8), "95% confidence", class = "maskedglm_level_warning")
    expected <- estimates(predicted(reference))
    expect_within(found$predicted, expected[[1]], 0.6 * expected[[2]])
    expect_within(estimates(found)[[2]], expected[[2]], 0.25 * expected[[2]])
  }
  expect_same(function(model) estimates(ggeffects::ggemmeans(model, "race", verbose = FALSE)))
  expect_same(function(model) estimates(ggeffects::ggeffect(model, "race")))
  expect_same(function(model) estimates(ggeffects::ggemmeans(model, "gender", ci.lvl = 0.8, verbose = FALSE)))
  table <- as.data.frame(insight::get_predicted(fit, raw[1:2, ], ci = 0.8))
  expect_equal(table$CI_low, unname(predict(fit, raw[1:2, ], "response", interval = "confidence", level = 0.8)[, 2]))
})

test_that("the rows that stand in for a model frame are never shown as data", {
  expect_match(rownames(insight::get_data(fit, source = "frame")), "made up")
  expect_equal(nrow(insight::get_data(fit)), 0)
  expect_null(attr(ggeffects::ggemmeans(fit, "gender", verbose = FALSE), "rawdata"))
  effect <- effects::Effect("age", fit)
  expect_equal(nrow(effect$data), 0)
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(print(plot(effect)))
})
