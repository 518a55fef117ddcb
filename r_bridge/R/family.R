# Families and links, given as for glm().

default_links <- c(
  binomial = "logit", multinomial = "logit", gaussian = "identity", poisson = "log", Gamma = "inverse"
)
# The sandwich already allows for any dispersion.
family_aliases <- c(gamma = "Gamma", quasibinomial = "binomial", quasipoisson = "poisson")

family_named <- function(name) {
  if (is_path(name) && grepl("^(neg[a-z]*[^a-z]?bin|nbinom|nb[12]?$)", tolower(name))) {
    refuse(
      "The negative binomial family is not offered. Use family = poisson: it estimates the same ratios of means, ",
      "and its sandwich standard errors allow for overdispersion."
    )
  }
  if (!is_path(name) || !name %in% c(names(default_links), names(family_aliases))) {
    refuse("family must be binomial, poisson, gaussian or Gamma, given as for glm(), or \"multinomial\".")
  }
  if (name %in% names(family_aliases)) family_aliases[[name]] else name
}

family_message <- function(family, link = NULL) {
  # MASS::negative.binomial() cannot be called without its theta.
  if (is.function(family) && "theta" %in% names(formals(family))) family <- "negative binomial"
  if (is.function(family)) family <- if (is.null(link)) family() else family()$family
  if (inherits(family, "family")) {
    if (!is.null(link)) refuse("The family already has a link. Leave link out, or give the family by name.")
    link <- family$link
    family <- family$family
  }
  family <- family_named(family)
  if (is.null(link)) link <- default_links[[family]]
  if (!is_path(link)) refuse("link must be the name of one, such as \"probit\".")
  if (family == "multinomial" && link != "logit") refuse("A multinomial model has the logit link. Leave link out.")
  list(family = family, link = link)
}

# Fits saved by version 0.1 have only the default.
link_of <- function(fit) c(fit[["link"]], default_links[[fit$family]])[[1]]

# The one link of statsmodels' that R lacks.
loglog_link <- structure(class = "link-glm", list(
  linkfun = function(mu) -log(-log(mu)), linkinv = function(eta) exp(-exp(-eta)),
  mu.eta = function(eta) exp(-eta - exp(-eta)), valideta = function(eta) TRUE, name = "loglog"
))

#' @importFrom stats family
#' @export
family.maskedglm <- function(object, ...) {
  refuse_dots(..., .in = "family")
  if (object$family == "multinomial") {
    return(structure(list(family = "multinomial", link = "logit"), class = "family"))
  }
  chosen <- if (link_of(object) == "loglog") loglog_link else stats::make.link(link_of(object))
  getExportedValue("stats", object$family)(chosen)
}
