# Each formula must make the columns that R's own model.matrix() makes, or be refused.

set.seed(1)
draw <- function(levels) factor(sample(levels, 2000, TRUE), levels)
rows <- data.frame(
  g = draw(c("a", "b", "c")), h = draw(c("b", "c", "a")), o = as.ordered(draw(c("low", "mid", "high"))),
  l = runif(2000) > 0.4, b = rbinom(2000, 1, 0.4), x = c(18, 80, runif(1998, 18, 80)), z = runif(2000, 1, 5)
)
rows$w <- rnorm(2000) + rows$x / 30
masked <- noiseless(rows, terms = ~ g * h + x * g * l + x:z + x:o)

expect_coded_as_in_r <- function(formula, release, margin = 1e-8, plain = formula) {
  fit <- suppressWarnings(maskedglm(formula, release, family = gaussian), classes = "maskedglm_assumption_warning")
  found <- model.matrix(fit, rows)
  expected <- model.matrix(plain, rows)
  if (!identical(plain, formula)) expected <- expected[, colnames(expected) %in% colnames(found)]
  testthat::expect_identical(colnames(found), colnames(expected))
  testthat::expect_lt(max(abs(found - expected)), margin, label = deparse1(formula))
}

test_that("functions of factors keep or drop levels and contrasts as R's do", {
  for (formula in c(
    w ~ as.numeric(factor(l)) + as.numeric(factor(b)) + as.numeric(relevel(g, "c")),
    w ~ as.integer(factor(l, c(TRUE, FALSE))) + as.integer(b),
    w ~ factor(C(g, contr.sum)) + as.factor(C(h, contr.sum)) + factor(C(o, sum)),
    w ~ ordered(C(g, sum)) + as.ordered(C(o, sum)) + as.ordered(C(h, sum)),
    w ~ I(C(g, sum)) + I(o) + I(relevel(h, "c")),
    w ~ I(!g %in% c("a", c("b", "b"))) + I("a" == h) + scale(x, , FALSE),
    w ~ I(g == factor(h, c("a", "b", "c")))
  )) {
    expect_coded_as_in_r(formula, masked)
  }
})

test_that("an interaction has glm's columns, in its order", {
  for (formula in c(w ~ x:g:l, w ~ g / l, w ~ x:relevel(g, "b"), w ~ h / relevel(g, "c"))) {
    expect_coded_as_in_r(formula, masked)
  }
  expect_coded_as_in_r(w ~ h + g:h | g, masked, plain = w ~ h + g:h + g)
})

test_that("a term that glm cannot estimate in full is refused, and the cure is the same model", {
  expect_refused(maskedglm(w ~ g:l, masked, family = gaussian), "Write g \\* l in its place")
  cured <- maskedglm(w ~ g * l, masked, family = gaussian)
  expect_equal(predict(cured, rows), fitted(lm(w ~ g:l, rows)))
  expect_refused(maskedglm(w ~ x:o, masked, family = gaussian), "Write x \\+ x:o in its place")
  expect_refused(maskedglm(w ~ x:z + x:g, masked, family = gaussian), "leave out its first level")
})

test_that("splines and scales take their arguments as R's do", {
  sums <- gaussian_release(rows[c("w", "x")], epsilon = Inf, bounds = list(x = c(18, 80), w = c(-5, 9)))
  for (formula in c(
    w ~ splines::ns(x, df = 3, Boundary.knots = c(40, 75)),
    w ~ splines::ns(x, 2, NULL, FALSE, c(75, 20)),
    w ~ splines::bs(x, 3, NULL, 2, FALSE),
    w ~ log(base = 2, x),
    w ~ relevel(factor(scale(x) > 0), "TRUE")
  )) {
    expect_coded_as_in_r(formula, sums, 0.03)
  }
})

test_that("a name that looks like code is left alone in errors, warnings and notes", {
  data <- setNames(rows[c("w", "x", "g")], c("w", "Vitamin C(mg)", "C(g)"))
  limits <- list(w = c(-5, 9), `Vitamin C(mg)` = c(20, 80))
  expect_warning(
    sums <- suppressWarnings(
      mask(data, bounds = limits, epsilon = Inf, mechanism = "gaussian"),
      classes = "maskedglm_privacy_warning"
    ),
    "of Vitamin C(mg)",
    fixed = TRUE
  )
  expect_refused(maskedglm(w ~ Vitamin, sums), "'Vitamin C\\(mg\\)', 'C\\(g\\)'")
  expect_refused(maskedglm(w ~ `Vitamin C(mg)` * `C(g)`, sums, family = gaussian), "Vitamin C\\(mg\\) and C\\(g\\)")
  data$`Vitamin C(mg)` <- 50
  path <- write_release(gaussian_release(data, bounds = limits, epsilon = 1, seed = 1), tempfile(fileext = ".json"))
  expect_warning(table <- table_one(path, "Vitamin C(mg)"), "Vitamin C(mg)", fixed = TRUE)
  expect_false(grepl("factor(", table$text, fixed = TRUE))
  fit <- maskedglm(`Vitamin C(mg)` ~ w | `C(g)`, sums, family = gaussian)
  expect_equal(unname(fit$facts[c("Dep. Variable", "Confounders")]), c("`Vitamin C(mg)`", "`C(g)`"))
  expect_false(grepl("factor(", model_table(fit)$text, fixed = TRUE))
})
