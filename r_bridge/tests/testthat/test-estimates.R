formula <- hypertension ~ age + race + gender + bmi
fit <- maskedglm(formula, exact)
reference <- glm(formula, binomial, everyone)
risk_if <- function(...) mean(predict(reference, transform(reference$model, ...), type = "response"))

test_that("ratios are the exponentials of the coefficients, in glm's order", {
  expect_equal(as.matrix(odds_ratios(fit, 0.1)[1:3]), exp(cbind(coef(fit), confint(fit, level = 0.9))),
    ignore_attr = TRUE
  )
  expect_equal(rownames(odds_ratios(fit)), names(coef(reference)))
  poisson <- update(fit, family = poisson)
  expect_equal(risk_ratios(poisson)$risk_ratio, unname(exp(coef(poisson))))
  expect_refused(risk_ratios(fit), "family = 'poisson'")
  expect_refused(odds_ratios(reference), "takes a fit from maskedglm")
})

test_that("margins and adjusted risks are those of glm on the raw rows", {
  slope <- mean(dlogis(predict(reference)))
  expect_equal(rownames(get_margeff(fit)), names(coef(reference))[-1])
  expect_within(get_margeff(fit)$estimate, slope * coef(reference)[-1], slope * sqrt(diag(vcov(reference)))[-1] / 2)
  held <- get_margeff(fit, at = "zero", atexog = list(age = 60))["bmi", "estimate"]
  expect_equal(held, dlogis(sum(coef(fit)[1:2] * c(1, 60))) * coef(fit)[["bmi"]])
  risks <- adjusted_risks(fit, "age", c(40, 70))
  expected <- c(risk_if(age = 40), risk_if(age = 70))
  expect_within(risks$table$estimate, expected, 0.005)
  expect_within(differences(risks)$estimate, diff(expected), 0.005)
  expect_equal(ratios(risks, reference = 70)$estimate, expected[1] / expected[2], tolerance = 0.02)
  expect_equal(rownames(differences(adjusted_risks(fit, "gender"), "Male")), "Female")
  expect_output(print(risks), "Adjusted risks by age")
})

test_that("a multinomial fit has margins for every class", {
  many <- maskedglm(race ~ age + gender, exact, family = "multinomial")
  effects <- get_margeff(many, at = "zero")
  moved <- predict(many, data.frame(age = c(-1e-3, 1e-3), gender = "Female"), type = "response")
  expect_equal(effects[paste0(colnames(moved), ":age"), "estimate"], c(diff(moved)) / 2e-3, tolerance = 1e-6)
  tests <- anova(update(many, . ~ gender), many)
  expect_equal(unlist(tests[2, ]), unlist(anova(many)["age", ]))
})

test_that("pairwise tests are multcomp's, with Holm's correction", {
  pairs <- t_test_pairwise(fit, "race", method = "holm")
  expected <- summary(multcomp::glht(fit, multcomp::mcp(race = "Tukey")), multcomp::adjusted("holm"))$test
  expect_equal(pairs$estimate, unname(expected$coefficients))
  expect_equal(pairs$adjusted_pvalue, as.vector(expected$pvalues))
  expect_refused(t_test_pairwise(fit, "age"), "no factor")
})

test_that("measures of fit are those of the raw rows", {
  ranks <- rank(fitted(reference))[reference$y == 1]
  expect_within(auc(fit), mean(ranks - rank(ranks)) / sum(reference$y == 0), 0.01)
  expect_within(prsquared(fit), 1 - reference$deviance / reference$null.deviance, 0.005)
  expect_equal(fit_statistics(fit)$estimate, c(auc(fit), prsquared(fit)))
  linear <- maskedglm(bmi ~ age + race, exact, family = gaussian)
  expected <- summary(lm(bmi ~ age + race, everyone))
  expect_equal(c(sigma(linear), rsquared(linear)), c(expected$sigma, expected$r.squared), tolerance = 0.02)
})

test_that("anova and drop1 give Wald tests", {
  expected <- car::Anova(reference, test.statistic = "Wald")
  expect_equal(dimnames(anova(fit)), dimnames(expected))
  expect_equal(anova(fit)$Chisq, car::Anova(fit, test.statistic = "Chisq")$Chisq)
  expect_equal(car::Anova(fit, test.statistic = "Wald")$Chisq, anova(fit)$Chisq)
  expect_equal(car::Anova(fit, 3, "Wald")$Chisq[-1], anova(fit)$Chisq)
  expect_refused(car::Anova(fit, test.statistic = "LR"), "no LR test")
  expect_refused(car::Anova(fit, test.statistic = "F"), "for a linear model")
  expect_refused(car::Anova(fit, white.adjust = TRUE), "white.adjust")
  expect_equal(anova(fit)$Chisq, expected$Chisq, tolerance = 0.25)
  expect_equal(wald_test_terms(fit), anova(fit))
  expect_equal(rownames(drop1(maskedglm(hypertension ~ age * gender + bmi, exact))), c("bmi", "age:gender"))
  expect_equal(unlist(drop1(fit, ~race, test = "Chisq")), unlist(anova(fit)["race", ]))
  linear <- maskedglm(bmi ~ age + race, noiseless(raw), family = gaussian)
  expect_equal(drop1(linear)$`Pr(>F)`, drop1(lm(bmi ~ age + race, raw), test = "F")$`Pr(>F)`[-1], tolerance = 1e-6)
})

test_that("nested fits are tested within the larger, however they are coded", {
  small <- update(fit, . ~ . - race)
  expect_equal(unlist(anova(small, fit)[2, ]), unlist(anova(fit)["race", ]))
  expect_equal(anova(fit, small)$Chisq, anova(small, fit)$Chisq)
  curved <- maskedglm(hypertension ~ poly(age, 2), exact)
  line <- maskedglm(hypertension ~ I(age / 10), exact)
  expect_equal(anova(line, curved)$Chisq[2], coef(summary(curved))[3, "z value"]^2)
  expect_refused(anova(curved, fit), "not nested")
  expect_refused(anova(update(small, data = noisy), fit), "differ in their release")
  expect_refused(anova(update(small, event = "No"), fit), "differ in their outcome")
  expect_refused(anova(small, fit, test = "LRT"), "Wald")
})

test_that("R's own model.matrix() on a fit's terms keeps the fit's knots and scales", {
  curved <- approximately(maskedglm(hypertension ~ ns(age, 2) + scale(bmi) + gender, exact))
  rows <- head(raw)
  expect_equal(drop(model.matrix(terms(curved), rows) %*% coef(curved)), predict(curved, rows))
})

test_that("predict gives standard errors and intervals", {
  rows <- head(reference$model)
  found <- predict(fit, rows, se.fit = TRUE)
  design <- model.matrix(fit, rows)
  expect_equal(design, model.matrix(formula, rows))
  expect_equal(found$se.fit, sqrt(diag(design %*% vcov(fit) %*% t(design))))
  ends <- predict(fit, rows, type = "response", interval = "confidence", level = 0.9)
  expect_equal(ends[, "upr"], plogis(found$fit + qnorm(0.95) * found$se.fit))
  linear <- maskedglm(bmi ~ age + race, noiseless(raw), family = gaussian)
  expected <- predict(lm(bmi ~ age + race, raw), rows, interval = "prediction")
  expect_equal(predict(linear, rows, interval = "prediction"), expected)
  expect_refused(predict(fit, rows, type = "terms"), "type must be")
})

test_that("margins are printed with their notes, and written out with them", {
  margins <- get_margeff(maskedglm(hypertension ~ age + I(age^2) + race, exact), dummy = TRUE)
  for (text in list(capture.output(margins), as_text(margins))) {
    expect_match(gsub("\\s+", " ", paste(text, collapse = " ")), "dummy = TRUE.*adjusted_risks\\(fit, 'race'\\).*alone")
  }
})
