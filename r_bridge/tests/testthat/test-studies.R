test_that("compare_glm sets cLS beside stats::glm", {
  formula <- hypertension ~ I(age / 10) + relevel(race, "Other Hispanic") | gender
  comparison <- compare_glm(formula, nhanes(), release)
  by_estimator <- split(comparison$table, comparison$table$estimator)
  expect_setequal(names(by_estimator), c("glm", "raw_ls", "cls", "maxent", "naive_ls", "naive_mle"))
  reference <- glm(hypertension ~ I(age / 10) + relevel(race, "Other Hispanic") + gender, binomial, raw)
  expect_equal(with(by_estimator$glm, setNames(estimate, term)), coef(reference)[2:7], tolerance = 1e-7)
  expect_equal(with(by_estimator$cls, setNames(estimate, term)), coef(maskedglm(formula, release)))
  expect_output(print(comparison), "Keep it\\s+private")
  expect_match(draws(comparison), "naive_mle", all = FALSE, useBytes = TRUE)
  expect_match(draws(comparison$fit, method = "robust"), "Odds ratio", all = FALSE, useBytes = TRUE)
})

test_that("plan_release with no noise gives the pilot's standard errors, and solves for n", {
  formula <- hypertension ~ bmi + gender
  plan <- quietly(plan_release(raw, formula, bounds, epsilon = c(1, Inf), power = 0.8))
  expected <- sqrt(diag(vcov(maskedglm(formula, noiseless(raw), cov_type = "moments"))))
  exact <- plan$table[plan$table$epsilon == Inf, ]
  expect_equal(setNames(exact$std_error, exact$term), expected[exact$term])
  solved <- quietly(plan_release(raw, formula, bounds, nobs = plan$required_nobs["bmi", "1"], epsilon = 1))
  expect_equal(solved$table$power[solved$table$term == "bmi"], 0.8, tolerance = 0.01)
  expect_warning(plan_release(raw, formula, bounds), "outside the guarantee", class = "maskedglm_privacy_warning")
  expect_output(print(plan), "Rows for power 0.8")
  expect_match(draws(plan), "genderMale", all = FALSE, useBytes = TRUE)
})

test_that("compare_glm on a Gaussian release sets maxent beside glm, on the same knots", {
  formula <- hypertension ~ poly(age, 2) + C(gender, contr.sum) + log(bmi)
  table <- approximately(compare_glm(formula, everyone, noisy))$table
  by_estimator <- lapply(split(table, table$estimator), function(rows) setNames(rows$estimate, rows$term))
  expect_setequal(names(by_estimator), c("glm", "raw_maxent", "maxent", "raw_ls", "cls"))
  expect_equal(by_estimator$glm, coef(glm(formula, binomial, everyone)), tolerance = 0.02)
  expect_equal(by_estimator$maxent, coef(maskedglm(formula, noisy)))
})

test_that("a plan for the Gaussian mechanism forecasts a release's standard errors, for several models", {
  formulas <- list(hypertension ~ I(age / 10) + gender, hypertension ~ relevel(gender, 2) + bmi)
  plan <- quietly(plan_release(everyone, formulas, bounds,
    epsilon = 2, power = 0.8, columns = "race", mechanism = "gaussian"
  ))
  for (formula in formulas) {
    rows <- plan$table[plan$table$formula == deparse(formula), ]
    errors <- sqrt(diag(vcov(maskedglm(formula, noisy))))[rows$term]
    expect_within(rows$std_error, errors, 0.2 * errors)
  }
  expect_true("race" %in% plan$gains$dropped)
  expect_true("hypertension ~ I(age/10) + gender: I(age/10)" %in% rownames(plan$required_nobs))
  expect_match(draws(plan), "genderMale", all = FALSE)
})

test_that("install_maskedglm names a source that does not exist", {
  expect_error(install_maskedglm("/nowhere/maskedglm"), "does not exist", class = "maskedglm_error")
})
