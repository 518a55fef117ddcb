test_that("NA stays missing in every type of column", {
  data <- data.frame(
    whole = rep(c(1L, 5L, 9L), 40), flag = rep(c(TRUE, FALSE), 60),
    text = rep(c("a", "b", "b", "NA"), 30), group = factor(rep(c("z", "z", "y", "y", "y"), 24), c("z", "y"))
  )
  for (k in 1:4) data[k, k] <- NA
  expect_warning(
    masked <- suppressWarnings(mask(data, sigma = 0), classes = "maskedglm_privacy_warning"),
    "Dropped 4 incomplete rows",
    class = "maskedglm_data_warning"
  )
  expect_equal(unname(colMeans(masked$data)), unname(colMeans(model.matrix(~., data))[-1]))
  data$text <- sub("NA", "c", data$text)
  saveRDS(data, path <- tempfile(fileext = ".rds"))
  expect_equal(noiseless(path), noiseless(data))
})

test_that("tibbles and haven's labels work, in memory and in files", {
  data <- tibble::tibble(
    answer = haven::labelled_spss(rep(c(2, 1, 1, 9), 50), c(Yes = 1, No = 2, Refused = 9), na_values = 9),
    weight = haven::labelled_spss(rep(c(60.5, 70, 80, 75, 999), 40), c(Unknown = 999), na_range = c(900, 999)),
    sex = haven::labelled(rep(c("f", "m", "m"), length.out = 200), c(Female = "f", Male = "m"))
  )
  kept <- data[!is.na(data$answer) & !is.na(data$weight), ]
  expected <- c(mean(unclass(kept$answer) == 2), mean(unclass(kept$weight)), mean(unclass(kept$sex) == "m"))
  names(expected) <- c("answer[T.No]", "weight", "sex[T.Male]")
  paths <- c(tempfile(fileext = ".rds"), tempfile(fileext = ".sav"))
  saveRDS(data, paths[1])
  haven::write_sav(data, paths[2])
  for (source in c(list(data), paths)) expect_equal(colMeans(noiseless(source)$data), expected)
})

test_that("a release's summary, without noise, is R's summary of the raw data", {
  described <- summary(noiseless(raw[c("age", "bmi", "race")]))
  expect_equal(described$statistics[c("age", "bmi"), "std"], c(sd(raw$age), sd(raw$bmi)))
  expect_equal(described$correlations["age", "bmi"], cor(raw$age, raw$bmi))
  expect_equal(described$shares$share, as.vector(proportions(table(raw$race))))
  expect_output(print(described), "Correlations")
})

test_that("files keep a release whole", {
  for (suffix in c(".csv", ".parquet")) {
    expect_equal(read_release(write_release(release, tempfile(fileext = suffix))), release, tolerance = 0)
  }
  fit <- maskedglm(hypertension ~ age, write_release(release, tempfile(fileext = ".json")))
  expect_equal(vcov(fit), vcov(maskedglm(hypertension ~ age, release, cov_type = "moments")), tolerance = 1e-12)
})

test_that("Python's command line gives R's numbers from a file that R wrote", {
  path <- write_release(release, tempfile(fileext = ".csv"))
  arguments <- c("-m", "maskedglm", "fit", "hypertension ~ age + bmi | race", path, "--format", "csv")
  python <- read.csv(text = system2(reticulate::py_exe(), shQuote(arguments), TRUE, FALSE, env = "LD_LIBRARY_PATH="))
  fit <- maskedglm(hypertension ~ age + bmi | race, read_release(path))
  expect_equal(unname(coef(summary(fit))), unname(as.matrix(python[2:5])), tolerance = 1e-10)
})

test_that("a release whose rows were edited is refused", {
  release$data <- release$data[-1, ]
  expect_error(maskedglm(hypertension ~ age, release), "rows are missing", class = "maskedglm_error")
})

test_that("a masked data frame needs sigma", {
  fit <- maskedglm(hypertension ~ age + race, release$data, release$sigma)
  expect_equal(vcov(fit), vcov(maskedglm(hypertension ~ age + race, release)))
  expect_error(maskedglm(hypertension ~ age, release$data), "sigma", class = "maskedglm_error")
  expect_error(maskedglm(hypertension ~ age, raw, sigma = 1), "unmasked", class = "maskedglm_error")
})

test_that("Python's errors and warnings are classed conditions with no traceback", {
  error <- expect_error(mask(raw, "age", epsilon = 1), class = "maskedglm_error")
  expect_match(conditionMessage(error), "bounds = list(age = c(low, high))", fixed = TRUE)
  expect_no_match(conditionMessage(error), "Traceback|\\.py|MaskedGLMError")
  expect_warning(mask(raw, "gender", epsilon = 1), class = "maskedglm_privacy_warning")
  expect_silent(mask(raw, "gender", levels = list(gender = c("Female", "Male")), epsilon = 1))
  weak <- quietly(mask(raw, bounds = bounds, epsilon = 0.1, seed = 1))
  expect_warning(approximately(maskedglm(hypertension ~ race, weak)), class = "maskedglm_weak_signal_warning")
})

test_that("lm() and glm() on a release warn, or are refused", {
  expect_warning(lm(bmi ~ age, release), "Use maskedglm", class = "maskedglm_assumption_warning")
  expect_warning(glm(bmi ~ ., data = release), "Use maskedglm", class = "maskedglm_assumption_warning")
  expect_warning(rows <- as.data.frame(release), "release\\$data", class = "maskedglm_assumption_warning")
  expect_equal(rows, release$data)
  expect_equal(expect_silent(data.frame(release, check.names = FALSE)), release$data)
  expect_refused(lm(bmi ~ age, noisy), "no rows")
  expect_refused(sigma(release), "release\\$sigma")
  expect_refused(subset(release, age > 50), "no subset")
})

test_that("mask() keeps its arguments in their places", {
  by_place <- quietly(mask(raw, "age", bounds["age"], NULL, NULL, 2, 1e-5, "published", NULL, 1, list()))
  expect_equal(by_place[c("epsilon", "delta", "accountant", "seeded", "mechanism")], list(
    epsilon = 2, delta = 1e-5, accountant = "published", seeded = TRUE, mechanism = "matrix"
  ))
})

test_that("set.seed() does not repeat the noise", {
  draw <- function() {
    set.seed(1)
    mean(mask(raw, "age", sigma = 1)$data$age)
  }
  expect_false(draw() == draw())
})
