# These tests need the Python side. Without it they fail; they never skip.

# lubridate would ask the system for it.
Sys.setenv(TZ = "UTC")

quietly <- function(code) suppressWarnings(code, classes = c("maskedglm_privacy_warning", "maskedglm_data_warning"))

raw <- na.omit(nhanes())
bounds <- list(age = c(18, 80), bmi = c(10, 100))
release <- quietly(mask(raw, bounds = bounds, epsilon = 20, seed = 1))
noiseless <- function(data, ...) quietly(mask(data, sigma = 0, seed = 1, ...))

# The means of the columns that one vector becomes.
mean_of <- function(x, ...) {
  data <- data.frame(row.names = seq_along(unclass(x)))
  data$x <- x
  colMeans(noiseless(data, ...)$data)
}

# Gaussian releases of every row: `exact` has no noise, and so should give what glm gives on `everyone`.
everyone <- transform(nhanes(), age = as.numeric(age))
gaussian_release <- function(data, ...) quietly(mask(data, ..., mechanism = "gaussian"))
exact <- gaussian_release(everyone, bounds = bounds, terms = ~ age:gender, epsilon = Inf)
noisy <- gaussian_release(everyone, bounds = bounds, epsilon = 2, seed = 1)
approximately <- function(code) suppressWarnings(code, classes = "maskedglm_assumption_warning")

expect_refused <- function(code, message) testthat::expect_error(code, message, class = "maskedglm_error")

expect_within <- function(actual, expected, margin) {
  testthat::expect_equal(length(unlist(actual)), length(unlist(expected)))
  testthat::expect_lt(max(abs(unlist(actual) - unlist(expected)) / margin), 1)
}

# The same names in the same order, and estimates within a share of glm's standard errors.
expect_like_glm <- function(fit, reference, share = 0.5) {
  testthat::expect_named(coef(fit), names(coef(reference)))
  expect_within(coef(fit), coef(reference), share * sqrt(diag(vcov(reference))))
}

# The text of a plot, as a PDF file holds it.
draws <- function(object, ...) {
  path <- tempfile(fileext = ".pdf")
  pdf(path, compress = FALSE, useKerning = FALSE)
  tryCatch(plot(object, ...), finally = dev.off())
  shown <- grep(") Tj$", readLines(path, warn = FALSE), value = TRUE, useBytes = TRUE)
  gsub("\\", "", sub("^[^(]*[(](.*)[)] Tj$", "\\1", shown, useBytes = TRUE), fixed = TRUE, useBytes = TRUE)
}

# Without noise, the slopes of cLS are those of lm over its residual variance.
slopes_by_lm <- function(formula, data) {
  data$.event <- as.numeric(factor(eval(formula[[2]], data))) - 1
  expanded <- formula(terms(formula, data = data[names(data) != ".event"]))
  fit <- lm(update(expanded, .event ~ .), data)
  coef(fit)[-1] / mean(residuals(fit)^2)
}

in_new_session <- function(code, settings) {
  script <- tempfile(fileext = ".R")
  writeLines(c(sprintf(".libPaths(%s)", deparse1(.libPaths())), "library(maskedglm)", code), script)
  output <- system2(file.path(R.home("bin"), "Rscript"), script, TRUE, TRUE, env = c(settings, "R_TESTS="))
  paste(output, collapse = "\n")
}

without_python <- function(code) in_new_session(code, "RETICULATE_PYTHON=/nowhere/python")
