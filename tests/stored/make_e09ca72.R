# How the .rds files in e09ca72/ were made: run in that folder after make_e09ca72.py, with commit e09ca72 installed.
library(maskedglm)
release <- read_release("release.csv")
rows <- data.frame(age = c(30, 60), gender = c("Female", "Male"))
every <- c("cls", "maxent", "naive_ls", "naive_mle")
fits <- list(confounded = maskedglm(hypertension ~ age | gender, release))
for (method in every) {
  fits[[paste0("logit_", method)]] <- maskedglm(hypertension ~ age + gender, release, method = method)
  fits[[paste0("mnlogit_", method)]] <- maskedglm(weight ~ age + gender, release, NULL, "multinomial", method)
}
for (method in every[c(1, 3)]) {
  fits[[paste0("ols_", method)]] <- maskedglm(bmi ~ age * gender, release, NULL, "gaussian", method)
}
answers <- lapply(fits, function(fit) {
  list(
    coef = coef(fit), vcov = vcov(fit), confint = confint(fit, level = 0.9),
    predicted = if (any(grepl("Intercept", fit$table$term))) predict(fit, rows)
  )
})
for (name in names(fits)) saveRDS(fits[[name]], paste0(name, ".rds"))
saveRDS(release, "release.rds")
saveRDS(answers, "answers.rds")
