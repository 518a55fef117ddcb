# A simulated trial, and one release of it with almost no noise. It should give what R gives on the rows.

trial <- local({
  set.seed(1)
  n <- 6000
  rows <- data.frame(
    arm = factor(sample(c("control", "drug"), n, TRUE)), sex = factor(sample(c("F", "M"), n, TRUE)),
    age = pmin(pmax(rnorm(n, 62, 11), 30), 95), smoke = factor(sample(c("never", "past", "now"), n, TRUE))
  )
  linear <- with(rows, 0.04 * (age - 62) - 0.4 * (arm == "drug") + 0.3 * (arm == "drug" & sex == "M"))
  ends <- cbind(rexp(n, 0.11 * exp(linear + 0.4 * (rows$smoke == "now"))), runif(n, 4, 10))
  rows$years <- pmin(ends[, 1], ends[, 2])
  rows$death <- as.numeric(ends[, 1] < ends[, 2])
  rows$pain <- cut(linear + rlogis(n), c(-Inf, -1, 0.5, Inf), c("none", "mild", "severe"), ordered_result = TRUE)
  rows$bmi <- replace(pmin(pmax(rnorm(n, 27 + linear, 4), 15), 45), runif(n) < 0.15, NA)
  rows$smoke[runif(n) < 0.1] <- NA
  rows
})
trial_bounds <- list(age = c(30, 95), years = c(0, 10), bmi = c(15, 45))
trial_release <- gaussian_release(trial,
  bounds = trial_bounds, terms = ~ cut(bmi, c(0, 25, 30, Inf)), subgroups = ~ arm + sex + I(age >= 65),
  epsilon = 1e4, seed = 1
)
Surv <- survival::Surv # nolint: object_name_linter.

errors_of <- function(fit) sqrt(diag(vcov(fit)))[names(coef(fit))]

# nolint start: object_usage_linter.
# As expect_like_glm(), with the standard errors too.
expect_like_raw <- function(fit, reference, share = 0.3, errors = errors_of(reference), margin = 0.15) {
  testthat::expect_named(coef(fit), names(coef(reference)))
  expect_within(coef(fit), coef(reference), share * errors)
  expect_within(errors_of(fit), errors, margin * errors)
}

expect_as_glm <- function(formula, share = 0.3) {
  fit <- approximately(maskedglm(formula, trial_release))
  expect_like_glm(fit, glm(formula, binomial, trial), share)
  invisible(fit)
}
# nolint end

sandwich_errors <- function(fit) {
  scores <- model.matrix(fit) * residuals(fit, "working") * weights(fit, "working")
  sqrt(diag(crossprod(scores %*% summary(fit)$cov.unscaled)))
}
