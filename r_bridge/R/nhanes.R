#' Adults in NHANES 2017-2018
#'
#' Real data from the US National Health and Nutrition Examination Survey, without its weights.
#'
#' @return A data frame of 5,533 rows, with some values missing: `hypertension` (mean measured pressure of
#'   140/90 or more), `age`, `gender`, `race` and `bmi`.
#' @source The US CDC, by way of the Python package nhanes 0.5.1 (MIT licence).
#' @examples
#' summary(nhanes())
#' @export
nhanes <- function() {
  path <- system.file("extdata", "nhanes_2017_2018.csv.gz", package = "maskedglm")
  if (!nzchar(path)) refuse("This needs the R package to be installed. In Python, use maskedglm.datasets.nhanes().")
  utils::read.csv(path, na.strings = "", stringsAsFactors = TRUE)
}
