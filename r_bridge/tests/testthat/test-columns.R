test_that("missing takes numbers, text and labels, for the table or by column", {
  expect_equal(mean_of(rep(c(20, 40, 1e5), 30), missing = 100000), c(x = 30))
  expect_equal(mean_of(rep(c(20, 40, 1e5), 30), read_options = list(missing = 100000)), c(x = 30))
  expect_equal(mean_of(rep(c("a", "b", "100000", "refused"), 30), missing = list(1e5, "refused")), c(`x[T.b]` = 0.5))
  data <- data.frame(visits = rep(c(1, 2, 9), 30), hours = rep(c(9, 5, 1e5), 30))
  write.csv(data, path <- tempfile(fileext = ".csv"), row.names = FALSE)
  for (source in list(data, path)) {
    expect_equal(colMeans(noiseless(source, missing = list(visits = 9))$data), c(visits = 1.5, hours = 7))
    expect_equal(noiseless(source, read_options = list(missing = 100000))$nobs, 60)
    expect_refused(noiseless(source, missing = list(vists = 9)), "Did you mean 'visits'")
  }
  expect_refused(noiseless(data, read_options = list(decimal = ",")), "only missing applies")
})

test_that("a labelled value keeps its code and its label", {
  answer <- haven::labelled(rep(c(9, 2, 1), 30), c(Yes = 1, No = 2, Refused = 9))
  for (missing in list(9, "Refused", list(x = 9))) expect_equal(mean_of(answer, missing = missing), c(`x[T.No]` = 0.5))
  expect_equal(mean_of(answer, bounds = list(x = c(0, 10))), c(x = 4))
  expect_named(mean_of(answer, levels = list(x = c("No", "Yes")), missing = 9), "x[T.Yes]")
  expect_length(mean_of(haven::labelled(rep(1:3, 30), c(Low = 1, `-` = 2, High = 3))), 2)
  expect_equal(mean_of(rep(c(1, 2, 2), 30), levels = list(x = c(No = 1, Yes = 2))), c(`x[T.Yes]` = 2 / 3))
})

test_that("predict() reads labelled rows by their labels", {
  rows <- data.frame(gender = haven::labelled(c(1, 2), c(Male = 1, Female = 2)))
  fit <- maskedglm(hypertension ~ gender, exact)
  expect_equal(predict(fit, rows), predict(fit, list(gender = c("Male", "Female"))))
})

test_that("classed numbers are read rightly, or refused", {
  large <- bit64::as.integer64(rep(c("-20", "2147483648", "1099511627776", NA), 20))
  expect_equal(mean_of(large), c(x = (-20 + 2^31 + 2^40) / 3))
  expect_equal(mean_of(large, missing = large[3]), c(x = (-20 + 2^31) / 2))
  expect_equal(mean_of(lubridate::dseconds(c(20, 40, 20, 40))), c(x = 30))
  expect_equal(mean_of(structure(c(20, 40, 20, 40), class = "units")), c(x = 30))
  expect_equal(mean_of(scale(c(20, 40, 20, 40), center = FALSE, scale = 10)), c(x = 3))
  refused <- list(
    lubridate::years(1:4), as.difftime(1:4, units = "days"), as.Date("2020-01-01") + 1:4,
    structure(1:4, class = "secret"), I(as.list(1:4)), complex(4)
  )
  for (column in refused) expect_refused(mean_of(column), "Column 'x' is of class")
})

test_that("shuffling the rows changes no level", {
  data <- data.frame(
    text = rep(c("Yes", "No"), 30), chosen = factor(rep(c("a", "b"), 30), c("b", "a")),
    coded = haven::labelled(rep(c("z", "y"), 30), c(First = "y", Second = "z"))
  )
  for (rows in list(1:60, 60:1)) {
    expect_named(noiseless(data[rows, ])$data, c("text[T.Yes]", "chosen[T.a]", "coded[T.Second]"))
  }
})

test_that("integer64 needs no bit64, and text survives the C locale", {
  folder <- tempfile()
  dir.create(folder)
  saveRDS(data.frame(x = bit64::as.integer64(c(20, 40, NA, 20, 40))), file.path(folder, "large.rds"))
  output <- in_new_session(settings = "LC_ALL=C", c(
    sprintf("setwd(%s); options(warn = -1)", deparse(folder)),
    "cat(mean(mask(readRDS('large.rds'), sigma = 0)$data$x), isNamespaceLoaded('bit64'), '')",
    "word <- rawToChar(as.raw(c(0x63, 0x61, 0x66, 0xc3, 0xa9)))",
    "data <- data.frame(rep(c('bar', word), 40), y = rep(c(0, 1, 1, 1, 0), 16)); names(data)[1] <- word",
    "release <- mask(data, levels = setNames(list(c('bar', 'caf\\u00e9')), word), sigma = 0)",
    "fit <- maskedglm(y ~ ., read_release(write_release(release, 'release.json')))",
    "cat(fit$variables[[word]]$levels[2] == word, length(predict(fit, data)), '')",
    "cat(identical(names(coef(fit)), names(coef(lm(y ~ ., data)))))"
  ))
  expect_equal(output, "30 FALSE TRUE 80 TRUE")
  expect_equal(read_release(file.path(folder, "release.json"))$shares$level, c("bar", "caf\u00e9"))
})
