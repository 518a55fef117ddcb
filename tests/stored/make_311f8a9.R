# How the .rds files in 311f8a9/ were made: run there after make_311f8a9.py, with commit 311f8a9.
library(maskedglm)
release <- read_release("published/release.json")
rows <- data.frame(age = c(30, 60), gender = c("Female", "Male"))
fits <- list(
  logit = maskedglm(hypertension ~ age * gender, release),
  logit_cls = maskedglm(hypertension ~ age + gender, release, method = "cls"),
  mnlogit = maskedglm(weight ~ age + gender, release, family = "multinomial"),
  ols = maskedglm(bmi ~ age + gender, release, family = "gaussian"),
  poisson = maskedglm(hypertension ~ age + gender, release, family = poisson()),
  pooled = maskedglm(hypertension ~ age | gender, read_release("pooled.json")),
  matrix_maxent = maskedglm(hypertension ~ age + gender, read_release("matrix.json"), method = "maxent")
)
answers <- lapply(fits, function(fit) {
  list(
    coef = coef(fit), vcov = vcov(fit), confint = confint(fit, level = 0.9),
    predicted = if (any(grepl("Intercept", fit$table$term))) predict(fit, rows)
  )
})
for (name in names(fits)) saveRDS(fits[[name]], paste0(name, ".rds"))
saveRDS(release, "release.rds")
saveRDS(answers, "answers.rds")
