# Text that survives any locale.

# In the C locale R knows nothing of bytes over 127, and would write them as <c3><a9>.
is_plain_locale <- function() {
  locale <- l10n_info()
  !locale$MBCS && !locale$`Latin-1` && Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")
}

as_utf8 <- function(x) {
  x <- as.character(x)
  unmarked <- is_plain_locale() & Encoding(x) == "unknown" & validUTF8(x)
  if (any(unmarked)) Encoding(x[unmarked]) <- "UTF-8"
  enc2utf8(x)
}

# Text in the form that this session's own strings and symbols have, so that they compare equal.
as_native <- function(x) {
  if (!is_plain_locale() || !length(x)) {
    return(x)
  }
  `Encoding<-`(as_utf8(x), "unknown")
}

print_notes <- function(notes) {
  # strwrap() would escape what the C locale does not know.
  writeLines(as_native(strwrap(as_utf8(notes), exdent = 2)))
}

capitalised <- function(text) paste0(toupper(substring(text, 1, 1)), substring(text, 2))
