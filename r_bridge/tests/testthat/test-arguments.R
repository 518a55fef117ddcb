fit <- maskedglm(hypertension ~ age + gender, release)
plan <- quietly(plan_release(raw, hypertension ~ age, bounds["age"], epsilon = 1))
ledger <- tempfile()
published <- publish(raw, data.frame(name = "age", type = "number", bounds = "18 to 80"), tempfile(), 1,
  ledger = ledger, budget = 1
)
by_cox <- cox(Surv(years, death) ~ arm, trial_release)
objects <- list(
  fit, summary(fit), release, summary(release), plan, published, published$ledger, table_one(exact, "age"),
  model_table(fit), adjusted_risks(fit, "gender"), get_margeff(fit),
  approximately(compare_glm(hypertension ~ age, raw, release)),
  by_cox, summary(by_cox), by_subgroup(by_cox, "arm", subgroups = "sex"),
  ordinal(pain ~ arm, trial_release), survival_curve(Surv(years, death) ~ 1, trial_release)
)
names(objects) <- vapply(objects, function(object) class(object)[1], "")
registered <- getNamespaceInfo("maskedglm", "S3methods")

test_that("every method refuses an argument that it would ignore", {
  # These packages pass all their own arguments down to their methods, so those cannot be checked here.
  ours <- registered[!registered[, 4] %in% c("emmeans", "effects", "insight", "parameters"), ]
  expect_gt(nrow(ours), 50)
  for (row in split(ours, seq_len(nrow(ours)))) {
    method <- get(paste0(row[[1]], ".", row[[2]]), asNamespace("maskedglm"))
    expect_error(method(objects[[row[[2]]]], unheard_of = 1), class = "maskedglm_error", label = toString(row[1:2]))
  }
  expect_refused(summary(release, by = "gender"), "table_one")
  expect_refused(confint(fit, type = "profile"), "type")
  expect_refused(confint(fit, "weight"), "parm")
  expect_refused(predict(fit, raw, level = 0.9), "interval")
  expect_refused(vcov(fit, TRUE, "HC3"), "unnamed")
})

test_that("every generic in stats that glm answers is ours, or has a default that is right", {
  generics <- Filter(function(name) {
    generic <- getExportedValue("stats", name)
    is.function(generic) && "UseMethod" %in% all.names(body(generic))
  }, getNamespaceExports("stats"))
  has_method <- function(name) {
    length(c(getS3method(name, "lm", optional = TRUE), getS3method(name, "glm", optional = TRUE))) > 0
  }
  reads_a_fit <- c("AIC", "BIC", "coef", "df.residual", "fitted", "getCall", "na.action", "sigma", "terms", "update")
  # resid(), coefficients() and fitted.values() dispatch as their other names do.
  generics <- setdiff(generics, c("resid", "coefficients", "fitted.values"))
  left <- setdiff(c(Filter(has_method, generics), reads_a_fit), registered[registered[, 2] == "maskedglm", 1])
  expect_setequal(left, c("df.residual", "getCall", "na.action", "weights"))
  expect_equal(list(df.residual(fit), weights(fit), na.action(fit)), list(Inf, NULL, NULL))
  expect_equal(labels(terms(fit)), labels(fit))
  expect_equal(variable.names(fit), names(coef(fit)))
  expect_equal(family(fit)[c("family", "link")], list(family = "binomial", link = "logit"))
})

test_that("what needs a likelihood or rows is refused, and names the Wald test", {
  for (undefined in c(logLik, AIC, BIC, deviance, residuals, step, hatvalues, simulate)) {
    expect_refused(undefined(fit), "Wald")
  }
  expect_refused(lmtest::lrtest(fit, update(fit, . ~ age)), "Wald")
  expect_refused(sigma(fit), "no residual SD")
  expect_equal(lapply(list(model.frame(fit), model.matrix(fit)), dim), list(c(0, 3), c(0, 3)))
})

test_that("no function looks at who called it", {
  code <- Filter(is.function, as.list(asNamespace("maskedglm")))
  used <- unlist(lapply(code, function(defined) all.names(body(defined))))
  expect_gt(length(code), 100)
  expect_length(grep("^(sys[.](call|func|frame|nframe|parent)|topenv)", used), 0)
})

test_that("an option is refused by a model that lacks it", {
  expect_refused(maskedglm(hypertension ~ age, release, base = "No"), "base does not apply.*Use event")
  expect_refused(maskedglm(race ~ age, release, family = "multinomial", event = "Other Hispanic"), "Use base")
  expect_refused(maskedglm(race ~ age, release, family = "multinomial", link = "probit"), "Leave link out")
  expect_refused(maskedglm(bmi ~ age, release, family = Gamma, event = 1), "event does not apply")
})
