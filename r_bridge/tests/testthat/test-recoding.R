fct_collapse <- forcats::fct_collapse

test_that("bands have the names and the coefficients that glm gives them", {
  breaks <- c(0, 25, 30, Inf)
  expect_as_glm(death ~ cut(bmi, c(-Inf, 25, 30, Inf)))
  expect_as_glm(death ~ cut(bmi, breaks = breaks, labels = c("low", "it's mid", "high"), ordered_result = TRUE))
  expect_as_glm(death ~ cut(bmi, c(0, 10, 15, 25, 30, 45), right = FALSE, include.lowest = TRUE), 1)
  expect_as_glm(death ~ relevel(cut(bmi, breaks), ref = "(25,30]"))
  expect_as_glm(death ~ cut(bmi, c(0, 5, 25, 30, 50), labels = FALSE))
  expect_as_glm(death ~ cut(age * 100, seq(0, 12000, 6000), dig.lab = 5), 1)
  expect_named(coef(approximately(ordinal(cut(bmi, breaks) ~ age, trial_release))), "age")
})

test_that("bands at quantiles are near R's", {
  formula <- death ~ cut(age, quantile(age, 0:3 / 3), include.lowest = TRUE)
  fit <- approximately(maskedglm(formula, trial_release))
  reference <- glm(formula, binomial, trial)
  expect_within(coef(fit), coef(reference), 1.5 * errors_of(reference))
  expect_match(names(coef(fit))[3], "TRUE)\\(6[67][.0-9]*, Inf]$")
  expect_equal(unname(coef(approximately(maskedglm(death ~ qcut(age, 3), trial_release)))), unname(coef(fit)))
})

test_that("what R would read otherwise is refused", {
  refusals <- list(
    "NA to a value outside its breaks" = death ~ cut(bmi, c(18.5, 25, 30, Inf)),
    "NA to the value 30. Add include.lowest" = death ~ cut(age, c(30, 60, 95)),
    "NA to the value 95" = death ~ cut(age, c(30, 60, 95), right = FALSE),
    "qcut\\(age, 4\\)" = death ~ cut(age, 3),
    "include.lowest = TRUE" = death ~ cut(age, quantile(age)),
    "then only" = death ~ cut(age, c(0, 50, 100), nonsense = 1),
    "ifelse\\(is.na\\(bmi\\), 0, bmi\\) \\+ is.na\\(bmi\\)" = death ~ addNA(bmi),
    "columns of its condition" = death ~ ifelse(age > 60, bmi, 0),
    "write the condition itself" = death ~ ifelse(age > 60, "old", "young")
  )
  for (k in seq_along(refusals)) expect_refused(maskedglm(refusals[[k]], trial_release), names(refusals)[k])
  expect_refused(
    mask(trial, "bmi", trial_bounds["bmi"], terms = ~ cut(bmi, c(20, 30, 50)), epsilon = 1), "outside its breaks"
  )
})

test_that("missing values and merged levels are coded as in R", {
  expect_equal(nobs(expect_as_glm(death ~ addNA(smoke) + age)), nrow(trial))
  filled <- expect_as_glm(death ~ ifelse(is.na(bmi), 27, bmi) + is.na(bmi))
  other <- maskedglm(death ~ replace(bmi, is.na(bmi), 27) + is.na(bmi), trial_release)
  expect_equal(unname(coef(other)), unname(coef(filled)))
  expect_as_glm(death ~ age + ifelse(age > 60, age - 60, 0), 1)
  expect_as_glm(death ~ fct_collapse(smoke, ever = c("now", "past")))
  merged <- expect_as_glm(death ~ forcats::fct_collapse(smoke, "not now" = c("past", "never"), other_level = "it is"))
  expect_as_glm(death ~ fct_collapse(smoke, now = "now", other_level = "not now"))
  expect_equal(levels(model.frame(terms(merged), trial)[[2]]), c("not now", "it is"))
  expect_as_glm(death ~ I(addNA(smoke) %in% c("now", "past")))
  expect_warning(maskedglm(death ~ I(smoke %in% "now"), trial_release), "lack smoke .* left out")
})

test_that("rows drawn from a release have its types and its distribution", {
  set.seed(2)
  rows <- sample_rows(trial_release, 4000)
  expect_equal(lapply(rows[names(trial)], class), lapply(trial, class))
  expect_within(colMeans(is.na(rows[names(trial)])), colMeans(is.na(trial)), 0.02)
  expect_within(cor(rows$age, rows$death), cor(trial$age, trial$death), 0.05)
  expect_equal(simulate(noisy, 3, seed = 1), sample_rows(noisy, 3, seed = 1))
  expect_refused(sample_rows(noisy, 2.5), "whole")
})
