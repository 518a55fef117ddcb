test_that("a Gaussian release keeps every row, and its summary is R's summary of the raw data", {
  expect_equal(exact[c("mechanism", "nobs", "data")], list(mechanism = "gaussian", nobs = nrow(everyone), data = NULL))
  described <- summary(exact)
  expect_equal(described$missing, colMeans(is.na(everyone)), tolerance = 1e-6)
  expect_equal(described$statistics["bmi", "mean"], mean(everyone$bmi, na.rm = TRUE), tolerance = 1e-6)
  expect_equal(described$statistics["bmi", "std"], sd(everyone$bmi, na.rm = TRUE), tolerance = 1e-6)
  expect_output(print(described), "missing")
  expect_output(print(noisy), "Gaussian release: 5,533 rows.*epsilon = 2.*not private.*Variables: hypertension, age")
  expect_equal(read_release(write_release(noisy, tempfile(fileext = ".json"))), noisy, tolerance = 0)
  expect_refused(mask(raw, "age", bounds["age"], sigma = 1, mechanism = "gaussian"), "sigma")
})

test_that("terms that are chosen after the release have glm's names and values", {
  for (formula in c(
    hypertension ~ age + race + gender,
    hypertension ~ age + I(age^2) + log(bmi),
    hypertension ~ log(bmi, 10) + sqrt(age),
    hypertension ~ gender * age,
    hypertension ~ poly(age, 2) + gender,
    hypertension ~ poly(age, 1),
    hypertension ~ stats::poly(age, degree = 2, raw = TRUE),
    hypertension ~ splines::bs(age, df = 3),
    hypertension ~ splines::ns(age, knots = c(40, 60), Boundary.knots = c(18, 80)) + gender
  )) {
    expect_like_glm(approximately(maskedglm(formula, exact)), glm(formula, binomial, everyone), 0.7)
  }
  expect_named(coef(approximately(maskedglm(hypertension ~ ns(age, 2), exact)))[-1], paste0("ns(age, 2)", 1:2))
})

test_that("a threshold gives a caution, which keeps its kind", {
  formula <- hypertension ~ I(age > 50)
  warned <- expect_warning(fit <- maskedglm(formula, exact), "terms = c\\(", class = "maskedglm_assumption_warning")
  expect_equal(warned$kind, "approximation")
  expect_equal(fit$cautions$kind, "approximation")
  expect_equal(coef(fit), coef(glm(formula, binomial, everyone)), tolerance = 0.05)
  expect_output(print(fit), "approximation")
})

test_that("the default method is the release's, and what the sums cannot answer is refused", {
  fit <- expect_silent(maskedglm(hypertension ~ age + race | gender, noisy))
  expect_equal(c(fit$method, maskedglm(hypertension ~ age, release)$method), c("maxent", "cls"))
  expect_output(print(summary(fit)), "\\(est.\\).*Mechanism: Gaussian.*Epsilon: 2")
  expect_equal(coef(update(fit, method = "cls"))[["age"]], coef(fit)[["age"]], tolerance = 0.15)
  expect_refused(update(fit, method = "naive_mle"), "needs masked rows")
  expect_refused(update(fit, . ~ age * race), "terms = c\\('age:race'\\)")
  expect_refused(maskedglm(hypertension ~ poly(age, 4), noisy), "identify only 3")
})

test_that("family is given as for glm, with every link", {
  binary <- I(hypertension == "Yes") ~ age + gender
  for (family in list(binomial("probit"), binomial(cloglog), binomial("cauchit"), poisson, "quasipoisson")) {
    expect_like_glm(maskedglm(binary, exact, family = family), glm(binary, family, everyone), 1)
  }
  families <- list(gaussian, gaussian("log"), Gamma, Gamma("identity"), Gamma("log"), quasipoisson("sqrt"))
  for (family in families) {
    expect_like_glm(maskedglm(bmi ~ age + gender, exact, family = family), glm(bmi ~ age + gender, family, everyone))
  }
  fit <- maskedglm(hypertension ~ age, exact, link = "loglog")
  rows <- data.frame(age = 50)
  expect_equal(family(fit)$linkinv(predict(fit, rows)), predict(fit, rows, type = "response"))
  expect_refused(update(fit, family = binomial("probit")), "already has a link")
})

test_that("pooled sites equal the whole table", {
  sites <- lapply(split(everyone, 1:5533 %% 2), gaussian_release, bounds = bounds, terms = "age:gender", epsilon = Inf)
  sites[[2]] <- write_release(sites[[2]], tempfile(fileext = ".json"))
  formula <- hypertension ~ age * gender
  expect_equal(coef(maskedglm(formula, pool(sites))), coef(maskedglm(formula, exact)), tolerance = 1e-4)
  again <- gaussian_release(everyone, bounds = bounds, epsilon = 2, seed = 2)
  expect_equal(pool(list(noisy, again), people = "same")$mu, sqrt(2) * noisy$mu)
  expect_refused(pool(list(noisy, noisy)), "same release")
})
