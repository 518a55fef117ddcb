crude <- maskedglm(hypertension ~ gender, exact)
adjusted <- maskedglm(hypertension ~ I(age / 10) + gender, exact)
models <- model_table(list(Crude = crude, Adjusted = adjusted), units = c(age = "years"))

test_that("table_one gives the raw table's means and shares by group", {
  table <- table_one(exact, c("age", "gender"), by = "hypertension", labels = c(gender = "Sex"))
  figures <- subset(as.data.frame(table), group %in% c("No", "Yes"))
  expect_within(subset(figures, statistic == "mean")$estimate, with(everyone, tapply(age, hypertension, mean)), 0.1)
  shares <- with(everyone, tapply(gender == "Male", hypertension, mean))
  expect_within(subset(figures, statistic == "share" & level == "Male")$estimate, shares, 0.002)
  expect_true(anyNA(figures$level))
  expect_output(print(table), "Sex.*Female")
})

test_that("models stand side by side, under R's names and plain labels", {
  rows <- subset(models$table, model == "Adjusted" & !reference)
  expect_equal(setNames(rows$estimate, rows$term), exp(coef(adjusted))[c("genderMale", "I(age/10)")])
  expect_output(print(models), "Gender: Female +Reference +Reference.*Age \\(per 10 years\\)")
  expect_equal(model_table(crude)$header, c("Term", "Model 1"))
  expect_refused(model_table(crude, adjusted), "one list")
  expect_match(methods_text(maskedglm(hypertension ~ age, noisy)), "Gaussian mechanism")
})

test_that("every table is written in each format", {
  risks <- adjusted_risks(adjusted, "gender")
  tables <- list(
    models, table_one(exact, "gender"), adjusted, odds_ratios(adjusted), get_margeff(adjusted), risks,
    ratios(risks), t_test_pairwise(adjusted, "gender")
  )
  for (table in tables) {
    expect_match(as_text(table), "Male.*not private")
    expect_match(as_latex(table), "begin\\{tabular\\}.*Male")
    expect_match(as_html(table), "<table.*Male")
    expect_match(read.csv(text = as_csv(table))[[1]], "Male", all = FALSE)
  }
  expect_match(as_text(anova(adjusted)), "^Wald tests.*gender")
  expect_match(as_html(data.frame(name = "<script>")), "&lt;script&gt;")
  expect_equal(paste(readLines(write_table(models, tempfile(fileext = ".tex"))), collapse = "\n"), as_latex(models))
})

test_that("plots have plain labels, reference rows and units", {
  shown <- c("Gender: Female (ref.)", "Age (per 10 years)", "Odds ratio (95% CI)")
  expect_equal(setdiff(c(shown, "Crude"), draws(models)), character())
  expect_equal(setdiff(c(shown, "Mine"), draws(adjusted, units = c(age = "years"), main = "Mine")), character())
  expect_true("Age (years)" %in% draws(adjusted_risks(adjusted, "age"), units = c(age = "years")))
  expect_true("Male" %in% draws(adjusted_risks(adjusted, "gender")))
})

test_that("a swamped level does not stretch a forest plot", {
  ends <- data.frame(lower = c(0.04, 0.2, -30, NA), estimate = c(0.045, 0.5, 5, 0), upper = c(0.05, 0.8, 40, NA))
  labels <- data.frame(label = c("Age", "Race: B", "Race: C", "Race: A"), series = "")
  for (limits in list(
    log(maskedglm:::forest_limits(cbind(labels, exp(ends)), TRUE, 1)),
    maskedglm:::forest_limits(cbind(labels, ends), FALSE, 0)
  )) {
    expect_true(limits[1] > -3 && limits[1] < 0 && limits[2] > 0.8 && limits[2] < 3)
  }
})
