# A million rows by five columns, from an R data frame to a summary, beside glm on the same rows.
# Run with: Rscript benchmarks/r_speed.R
library(maskedglm)
set.seed(1)
n <- 1e6
raw <- data.frame(a = runif(n), b = runif(n), c = runif(n), d = runif(n))
raw$y <- rbinom(n, 1, plogis(raw$a - raw$b))
bounds <- list(a = 0:1, b = 0:1, c = 0:1, d = 0:1, y = 0:1)
formula <- y ~ a + b + c + d

seconds <- function(work) system.time(work)[["elapsed"]]
best <- function(work) min(replicate(3, seconds(work())))
start <- seconds(maskedglm_available())
release <- mask(raw, bounds = bounds, epsilon = 1)
print(data.frame(seconds = c(
  "glm" = best(function() summary(glm(formula, binomial, raw))),
  "mask, fit and summary" = best(function() summary(maskedglm(formula, mask(raw, bounds = bounds, epsilon = 1)))),
  "the same, by the Gaussian mechanism" = best(function() {
    summary(maskedglm(formula, mask(raw, bounds = bounds, epsilon = 1, mechanism = "gaussian")))
  }),
  "masked data frame to summary" = best(function() summary(maskedglm(formula, release$data, release$sigma))),
  "starting Python, once a session" = start
)))
