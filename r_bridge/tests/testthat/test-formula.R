# These tests hold cLS to its formula, also where it warns that its assumptions fail.
maskedglm <- function(...) approximately(maskedglm::maskedglm(...))

test_that("names, order and values are those of R's own model matrix", {
  data <- transform(raw, ranked = cut(bmi, c(0, 25, 30, Inf), ordered_result = TRUE), heavy = bmi > 35)
  masked <- noiseless(data, terms = ~ I(age^2) + age:gender + log(bmi) + I(age > 50))
  decade <- 10
  for (formula in c(
    hypertension ~ age + race + gender,
    hypertension ~ race + I(age / decade) + scale(bmi),
    hypertension ~ relevel(race, ref = "Non-Hispanic White") + relevel(gender, 2),
    hypertension ~ age + I(age^2) + log(bmi),
    hypertension ~ gender * age,
    hypertension ~ age:gender + age + gender,
    hypertension ~ I(age > 50) + I(race %in% c("Mexican American", "Other Hispanic")),
    hypertension ~ ranked + heavy,
    hypertension ~ .,
    hypertension ~ . - race
  )) {
    expect_equal(coef(maskedglm(formula, masked))[-1], slopes_by_lm(formula, data), tolerance = 1e-7)
  }
})

test_that("dots, spaces and backticks in names work", {
  data <- setNames(raw, c("high bp", "age.years", "sex|gender", "größe", "class"))
  formula <- `high bp` ~ age.years + `sex|gender` + class + größe
  expect_equal(coef(maskedglm(formula, noiseless(data)))[-1], slopes_by_lm(formula, data), tolerance = 1e-7)
})

test_that("a factor keeps its order of levels, and its second level is the event", {
  data <- transform(raw, hypertension = factor(hypertension, c("Yes", "No")), race = factor(race, rev(levels(race))))
  fit <- maskedglm(hypertension ~ race + age, noiseless(data))
  expect_equal(coef(fit)[-1], slopes_by_lm(hypertension ~ race + age, data), tolerance = 1e-7)
  expect_equal(coef(maskedglm(hypertension ~ race + age, noiseless(data), event = "Yes")), -coef(fit))
})

test_that("terms after | are adjusted for and not reported", {
  fit <- maskedglm(hypertension ~ age | gender + race, release)
  expect_equal(coef(fit), coef(maskedglm(hypertension ~ age + gender + race, release))["age"])
  expect_equal(coef(maskedglm(hypertension ~ age | . - bmi, release)), coef(fit))
})

test_that("nonsense is refused, with a cure spelled in R", {
  refusals <- list(
    "terms = c\\('I\\(age\\^2\\)'\\)" = hypertension ~ I(age^2),
    "not an affine" = hypertension ~ age:race,
    "spline" = hypertension ~ splines::ns(age, 3),
    "factor of a numeric variable" = hypertension ~ factor(age),
    "without an intercept" = hypertension ~ age - 1,
    "second '\\|'" = hypertension ~ age | race | gender,
    "random effect.*fixed effect" = hypertension ~ age + (1 | race),
    "A random effect" = hypertension ~ age + (age || race) | gender,
    "written out" = hypertension ~ I(race %in% gender),
    "does not take na.rm" = hypertension ~ pmin(age, na.rm = TRUE),
    "given twice" = hypertension ~ relevel(race, ref = 1, ref = 2),
    "offset is for a model of rates" = hypertension ~ age + offset(bmi),
    "Did you mean 'age'" = hypertension ~ agee,
    "multinomial" = race ~ age,
    "cannot be used" = hypertension ~ I(stop("evaluated"))
  )
  for (message in names(refusals)) {
    expect_error(maskedglm(refusals[[message]], release), message, class = "maskedglm_error")
  }
  expect_error(maskedglm(hypertension ~ age, release, subset = age > 50), "subset", class = "maskedglm_error")
  expect_refused(maskedglm(hypertension ~ age, release, family = inverse.gaussian), "family must be")
  expect_refused(maskedglm(hypertension ~ age, release, offset = log(bmi)), "model of rates")
  for (family in list("negbin", "Negative Binomial(2)", function(theta, link = "log") NULL)) {
    expect_refused(maskedglm(age ~ bmi, release, family = family), "Use family = poisson.*overdispersion")
  }
  expect_refused(maskedglm(hypertension ~ age, release, binomial), "Name the family")
})

test_that("contrasts are honoured from options(), from the argument and from C()", {
  data <- transform(raw, heavy = bmi > 35, ranked = cut(bmi, c(0, 25, 30, Inf), ordered_result = TRUE))
  masked <- noiseless(data)
  formula <- hypertension ~ race + heavy + ranked + relevel(gender, 2) + age
  for (chosen in list(c("contr.sum", "contr.treatment"), c("contr.helmert", "contr.SAS"))) {
    before <- options(contrasts = chosen)
    fit <- maskedglm(formula, masked)
    expected <- slopes_by_lm(formula, data)
    options(before)
    expect_equal(coef(fit)[-1], expected, tolerance = 1e-7)
  }
  summed <- slopes_by_lm(hypertension ~ C(race, sum), data)
  expect_equal(coef(maskedglm(hypertension ~ C(race, sum), masked))[-1], summed, tolerance = 1e-7)
  by_argument <- maskedglm(hypertension ~ race, masked, contrasts = list(race = contr.sum))
  expect_equal(coef(by_argument)[-1], setNames(summed, paste0("race", 1:5)), tolerance = 1e-7)
  expect_refused(maskedglm(hypertension ~ race, masked, contrasts = list(race = contr.sum(6))), "must be one of")
  expect_refused(maskedglm(hypertension ~ age, masked, contrasts = list(age = "contr.sum")), "not a factor")
  expect_refused(maskedglm(hypertension ~ age, masked, contrasts = list(race = "contr.sum")), "not among")
})

test_that("contrasts that were set on a factor are refused, since no release holds them", {
  contrasts(raw$race) <- contr.treatment(6)
  expect_s3_class(noiseless(raw), "maskedglm_release")
  for (set in list(contr.sum, "contr.sum", contr.treatment(6, base = 2))) {
    contrasts(raw$race) <- set
    expect_refused(noiseless(raw), "C\\(race, contr.sum\\)")
  }
  expect_refused(plan_release(raw, hypertension ~ race), "contrasts")
})

test_that("relevel() counts positions, whatever the levels are and wherever it stands", {
  data <- transform(raw, code = as.integer(race))
  as_factor <- transform(data, code = factor(code))
  formula <- hypertension ~ relevel(code, ref = 2)
  expected <- slopes_by_lm(formula, as_factor)
  for (masked in list(noiseless(as_factor), noiseless(data, levels = list(code = 1:6)))) {
    expect_equal(coef(maskedglm(formula, masked))[-1], expected, tolerance = 1e-7)
    nested <- maskedglm(hypertension ~ relevel(factor(code), 2), masked)
    expect_equal(unname(coef(nested)[-1]), unname(expected), tolerance = 1e-7)
  }
  plan <- quietly(plan_release(data, formula, levels = list(code = 1:6), epsilon = 1))
  expect_equal(plan$table$term, names(expected))
  expect_equal(maskedglm(relevel(hypertension, "Yes") ~ age, release)$classes, c("Yes", "No"))
  expect_refused(maskedglm(hypertension ~ relevel(race, 7), release), "position")
})

test_that("as.numeric(), ordered() and factor() mean what they do in R", {
  data <- transform(raw, heavy = bmi > 35)
  masked <- noiseless(data)
  for (formula in c(
    hypertension ~ as.numeric(race) + as.integer(heavy) + as.numeric(age),
    hypertension ~ ordered(race) + I(age / 10L),
    hypertension ~ factor(gender, levels = c("Male", "Female"), ordered = TRUE) + scale(age, scale = FALSE),
    as.numeric(hypertension == "Yes") ~ factor(gender, c("Male", "Female"))
  )) {
    expect_equal(coef(maskedglm(formula, masked))[-1], slopes_by_lm(formula, data), tolerance = 1e-7)
  }
  expect_refused(maskedglm(hypertension ~ factor(gender, labels = c("a", "b")), masked), "takes only")
  expect_refused(maskedglm(hypertension ~ cut(age, 3), masked), "qcut\\(age, 4\\)")
})
