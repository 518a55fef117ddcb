test_that("a subset is taken as glm takes it, or as text or a formula", {
  fit <- maskedglm(death ~ arm + age, trial_release, subset = age >= 65)
  expect_like_raw(fit, glm(death ~ arm + age, binomial, trial, subset = age >= 65))
  limit <- 65
  text <- "age >= 65"
  expect_equal(coef(update(fit, subset = text)), coef(fit))
  expect_equal(coef(update(fit, subset = ~ age >= limit)), coef(fit))
  expect_equal(coef(update(fit, subset = !age < limit)), coef(fit))
  model <- Surv(years, death) ~ arm + age
  expect_like_raw(cox(model, trial_release, sex %in% "M"), survival::coxph(model, trial, subset = sex == "M"))
  by_polr <- MASS::polr(pain ~ arm, trial, subset = sex == "F", Hess = TRUE)
  expect_like_raw(ordinal(pain ~ arm, trial_release, sex == "F"), by_polr)
  expect_within(survival_curve(Surv(years, death) ~ 1, trial_release, sex == "F")$nobs, sum(trial$sex == "F"), 3)
  expect_output(print(fit), "Subset: age >= 65")
  expect_refused(anova(update(fit, . ~ arm, subset = NULL), fit), "subset")
  expect_refused(update(fit, subset = smoke == "now"), "subgroups = c\\('smoke'\\)")
  expect_refused(update(fit, subset = trial$age >= 65), "names of the columns")
  expect_refused(update(fit, subset = 1:100), "names of the columns")
  expect_refused(update(fit, subset = agee >= 65), "Did you mean 'age'")
})

test_that("effects by subgroup are those of glm within each", {
  fit <- maskedglm(death ~ age + arm, trial_release)
  effects <- by_subgroup(fit, "arm")
  expect_equal(effects$tests$subgroup, c("sex", "age >= 65"))
  within <- sapply(split(trial, trial$sex), function(rows) coef(glm(death ~ age + arm, binomial, rows))[["armdrug"]])
  expect_within(log(subset(effects$table, subgroup == "sex")$estimate), within, 0.02)
  expect_equal(unique(effects$table$term), "armdrug")
  z <- coef(summary(glm(death ~ (age + arm) * sex, binomial, trial)))["armdrug:sexM", "z value"]
  expect_equal(effects$tests$statistic[1], z^2, tolerance = 0.15)
  expect_equal(by_subgroup(fit, "armdrug", subgroups = ~ I(age >= 65))$tests$pvalue, effects$tests$pvalue[2])
  expect_match(toString(draws(effects)), "Sex: M.*Interaction p")
  expect_match(as_latex(effects), "p for interaction")
  expect_refused(by_subgroup(fit, "sex"), "age, arm")
})

test_that("Table 1 takes bands, two groups, a subset and p-values", {
  figures <- function(table, name) subset(table$table, statistic == name)[-1, ]
  bands <- cut(trial$bmi, c(0, 25, 30, Inf))
  means <- figures(table_one(trial_release, "age", ~ cut(bmi, c(0, 25, 30, Inf))), "mean")
  expect_equal(means$group, levels(bands))
  expect_within(means$estimate, tapply(trial$age, bands, mean), 0.1)
  crossed <- figures(table_one(trial_release, "years", c("arm", "age >= 65")), "mean")
  expect_within(crossed$estimate, with(trial, tapply(years, list(age >= 65, arm), mean)), 0.05)
  tested <- table_one(trial_release, "age", "arm", subset = sex == "M", pvalues = TRUE)$table
  expected <- t.test(age ~ arm, trial, subset = sex == "M")$p.value
  expect_within(subset(tested, statistic == "pvalue")$estimate, expected, 0.03)
  expect_refused(table_one(trial_release, by = ~ arm + age >= 65), "two readings")
})

test_that("who is eligible is as in subset()", {
  eligible <- gaussian_release(trial, c("age", "years"), trial_bounds[1:2],
    levels = list(smoke = levels(trial$smoke)), where = age > 50 & !smoke %in% c("now", "past"),
    usual = list(years = c(2, 7)), neighbours = "add-remove", max_rows = 1e5, epsilon = 1e4, seed = 1
  )
  rows <- subset(trial, age > 50 & !smoke %in% c("now", "past"))
  expect_within(eligible$nobs, nrow(rows), 3)
  expect_within(eligible$statistics["age", "mean"], mean(rows$age), 0.02)
  expect_equal(eligible$neighbours, "add-remove")
})

test_that("weighted estimates and their errors are those of the survey package, with the same cap", {
  set.seed(3)
  sampled <- transform(trial, weight = exp(rnorm(nrow(trial), 0.5 * death - 0.02 * age, 0.5)))
  cap <- 0.9
  design <- survey::svydesign(~1, weights = ~ pmin(weight, cap), data = sampled)
  weighted <- gaussian_release(sampled, c("death", "age", "arm"), list(age = c(30, 95), weight = c(0, cap)),
    subgroups = "arm", weights = weight, epsilon = 1e4, seed = 1
  )
  fit <- maskedglm(death ~ age + arm, weighted)
  reference <- survey::svyglm(death ~ age + arm, design, family = quasibinomial)
  expect_like_raw(fit, reference)
  expect_like_raw(
    maskedglm(death ~ age, weighted, subset = arm == "drug"),
    survey::svyglm(death ~ age, design, subset = arm == "drug", family = quasibinomial)
  )
  found <- subset(table_one(weighted, "age")$table, statistic == "mean")
  expected <- survey::svymean(~age, design)
  expect_within(found[c("estimate", "std_err")], c(coef(expected), survey::SE(expected)), 0.1 * survey::SE(expected)[1])
  capped <- subset(compare_glm(death ~ age + arm, sampled, weighted)$table, estimator == "raw_mle")
  expect_equal(capped$std.error, unname(errors_of(reference)), tolerance = 1e-3)
  expect_output(print(fit), "Estimates are weighted")
  expect_refused(maskedglm(death ~ age, weighted, weights = weight), "custodian can weight")
})

test_that("a plan forecasts the errors of a subset and of a Cox model", {
  analyses <- list(Surv(years, death) ~ arm, list(formula = death ~ arm, subset = ~ age >= 65), Surv(years, death) ~ 1)
  plan <- quietly(plan_release(trial, analyses, trial_bounds[1:2],
    epsilon = 1e4, mechanism = "gaussian", subgroups = "age >= 65", neighbours = "add-remove"
  ))
  expect_equal(plan$table$formula[1:2], c("Surv(years, death) ~ arm", "death ~ arm [age >= 65]"))
  expect_equal(plan$table$term[1:2], c("armdrug", "armdrug"))
  raw_fits <- list(survival::coxph(analyses[[1]], trial), glm(death ~ arm, binomial, trial, subset = age >= 65))
  errors <- sapply(raw_fits, function(fit) errors_of(fit)[["armdrug"]])
  expect_within(plan$table$std_error[1:2], errors, 0.15 * errors)
})

test_that("the smallest codebook is published, and serves its analyses", {
  codebook <- data.frame(
    name = c("death", "age", "bmi", "sex", "years"), bounds = c("", "30 to 95", "15 to 45", "", "0 to 10"),
    levels = c("0; 1", "", "", "F; M", "")
  )
  formula <- death ~ cut(age, c(0, 50, 70, Inf))
  smallest <- codebook_for(list(formula = formula, subset = ~ sex == "M"), codebook)
  expect_equal(smallest$name, c("death", "age", "sex", "cut(age, [50, 70])", "sex"))
  expect_equal(codebook_for(data.frame(formula = deparse(formula), subset = "sex == 'M'"), codebook), smallest)
  publishing <- function(...) {
    quietly(publish(trial, smallest, tempfile(), 10, ledger = tempfile(), budget = 10, where = age >= 40, ...))
  }
  expect_equal(publishing(dry_run = TRUE)$forecast$change[1], "as declared")
  published <- publishing(neighbours = "add-remove")
  fit <- maskedglm(formula, published$folder, subset = sex == "M")
  expect_like_glm(fit, glm(formula, binomial, trial, subset = age >= 40 & sex == "M"), 3)
  expect_true("death" %in% codebook_for(death ~ sex, published)$name)
})
