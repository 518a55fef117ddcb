fit <- maskedglm(hypertension ~ age + race + gender, release)
errors <- sqrt(diag(vcov(fit)))
reference <- glm(hypertension ~ age + race + gender, binomial, raw)

test_that("the basic methods are laid out as glm's", {
  expect_equal(dimnames(coef(summary(fit))), dimnames(coef(summary(reference))))
  expect_equal(dimnames(vcov(fit)), dimnames(vcov(reference)))
  expect_equal(coef(summary(fit))[, 4], 2 * pnorm(-abs(coef(fit) / errors)))
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  expect_equal(confint(fit, "age", method = "robust"), confint(fit, "age"), tolerance = 0.02)
  expect_equal(nobs(fit), nrow(raw))
  expect_equal(formula(fit), hypertension ~ age + race + gender, ignore_formula_env = TRUE)
  expect_output(print(summary(fit)), "Std. Error.*Event: Yes.*Epsilon: 20")
  expect_output(print(fit), "Coefficients")
  for (undefined in c(logLik, residuals, fitted, AIC)) expect_error(undefined(fit), class = "maskedglm_error")
})

test_that("predict is the model matrix times the coefficients", {
  rows <- head(raw)
  design <- model.matrix(reference)[1:6, ]
  predicted <- predict(fit, rows, se.fit = TRUE)
  expect_equal(predicted$fit, drop(design %*% coef(fit)))
  expect_equal(predicted$se.fit, sqrt(diag(design %*% vcov(fit) %*% t(design))))
  rows$race[2] <- NA
  expect_equal(predict(fit, rows, type = "response"), replace(plogis(predicted$fit), 2, NA))
  expect_equal(predict(fit, rows, na.action = na.omit), predicted$fit[-2])
  expect_error(predict(fit), "newdata", class = "maskedglm_error")
})

test_that("update changes the formula, the confounders and the arguments", {
  adjusted <- maskedglm(hypertension ~ age | gender, release)
  expect_equal(coef(update(adjusted, . ~ . + bmi)), coef(maskedglm(hypertension ~ age + bmi | gender, release)))
  expect_equal(coef(update(adjusted, . ~ . | . + race)), coef(fit)["age"])
  expect_named(coef(update(adjusted, method = "maxent")), c("(Intercept)", "age", "genderMale"))
})

test_that("broom's verbs work", {
  table <- broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_named(table, c("term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_equal(table$estimate, unname(exp(coef(fit))))
  expect_equal(table$conf.high, unname(exp(coef(fit) + qnorm(0.975) * errors)))
  expect_equal(as.list(broom::glance(fit)[c("nobs", "epsilon")]), list(nobs = nrow(raw), epsilon = 20))
})

test_that("lmtest::coeftest gives z tests", {
  expect_equal(lmtest::coeftest(fit)[, ], coef(summary(fit)))
})

test_that("car::linearHypothesis gives the Wald statistic", {
  race <- grep("race", names(coef(fit)), value = TRUE)
  expected <- drop(coef(fit)[race] %*% solve(vcov(fit)[race, race], coef(fit)[race]))
  expect_equal(car::linearHypothesis(fit, diag(8)[3:7, ])$Chisq[2], expected)
  expect_equal(car::linearHypothesis(fit, "age = 0.05")$Chisq[2], ((coef(fit)[["age"]] - 0.05) / errors[["age"]])^2)
})

test_that("multcomp::glht compares levels, also without an intercept", {
  expected <- multcomp::glht(reference, multcomp::mcp(race = "Tukey"))$linfct
  for (model in list(fit, update(fit, . ~ age + race | gender))) {
    pairs <- multcomp::glht(model, multcomp::mcp(race = "Tukey"))
    expect_equal(unname(coef(pairs)), as.vector(expected %*% coef(fit)))
    expect_equal(vcov(pairs), expected %*% vcov(fit) %*% t(expected), ignore_attr = TRUE)
  }
})

test_that("gaussian is lm, and multinomial is near nnet's, without noise", {
  masked <- noiseless(raw, bounds = bounds)
  linear <- maskedglm(bmi ~ age + race, masked, family = gaussian)
  expect_equal(coef(summary(linear)), coef(summary(lm(bmi ~ age + race, raw))))
  expect_equal(confint(linear), confint(lm(bmi ~ age + race, raw)))
  many <- maskedglm(race ~ gender + hypertension, masked, family = "multinomial", method = "maxent")
  peer <- nnet::multinom(race ~ gender + hypertension, raw, trace = FALSE, reltol = 1e-14)
  expect_equal(vcov(many), vcov(peer), tolerance = 1e-3)
  expect_equal(predict(many, head(raw), type = "response"), predict(peer, head(raw), type = "probs"), tolerance = 1e-4)
})

test_that("a fit and a release survive saveRDS, and print with no Python", {
  path <- tempfile()
  saveRDS(list(fit = fit, release = release), path)
  output <- without_python(c(
    sprintf("saved <- readRDS(%s)", deparse(path)),
    "saved; summary(saved$fit); confint(saved$fit); summary(saved$release); dim(saved$release$data)",
    "tryCatch(mask(nhanes(), 'age', sigma = 1), maskedglm_setup_error = conditionMessage)"
  ))
  expect_match(output, "Masked release.*Pr\\(>\\|z\\|\\).*97.5 %.*Correlations.*Run install_maskedglm")
  expect_equal(predict(readRDS(path)$fit, head(raw)), predict(fit, head(raw)))
})

test_that("a saved fit drags no raw data along", {
  made_inside <- local({
    secret <- raw[rep(1:100, 500), ]
    do.call(maskedglm, list(hypertension ~ age, noiseless(secret, c("hypertension", "age"))))
  })
  expect_lt(length(serialize(made_inside, NULL)), 20000)
})
