# Messages between R and Python, as bytes. maskedglm/r/wire.py describes the format.

tags <- c(null = 0L, list = 1L, named = 2L, double = 3L, integer = 4L, logical = 5L, text = 6L, frame = 7L)

as_bytes <- function(x) writeBin(x, raw(), endian = "little")

encode_text <- function(x) {
  bytes <- lapply(as_utf8(x), charToRaw)
  c(list(as_bytes(replace(lengths(bytes, use.names = FALSE), is.na(x), -1L))), bytes[!is.na(x)])
}

header <- function(tag, count) list(as_bytes(c(tags[[tag]], count)))

encode_pieces <- function(x) {
  if (is.null(x)) {
    return(header("null", 0L))
  }
  if (!is.list(x)) {
    return(encode_vector(x))
  }
  start <- if (is.null(names(x))) header("list", length(x)) else c(header("named", length(x)), encode_text(names(x)))
  c(start, unlist(lapply(x, encode_pieces), recursive = FALSE, use.names = FALSE))
}

# A vector of length one is sent as a scalar, unless it is wrapped in I().
encode_vector <- function(x) {
  count <- if (length(x) == 1 && !inherits(x, "AsIs")) -1L else length(x)
  x <- plain_vector(x)
  if (is.character(x)) {
    return(c(header("text", count), encode_text(x)))
  }
  c(header(typeof(x), count), list(as_bytes(x)))
}

encode <- function(x) {
  connection <- rawConnection(raw(), "wb")
  on.exit(close(connection))
  for (piece in encode_pieces(x)) writeBin(piece, connection)
  rawConnectionValue(connection)
}

nan_as_na <- function(x) if (anyNA(x)) replace(x, is.na(x), NA) else x

decode <- function(bytes) {
  connection <- rawConnection(bytes)
  on.exit(close(connection))
  read <- function(type, count) readBin(connection, type, count, endian = "little")
  text <- function(count) {
    one <- function(size) if (size < 0) NA_character_ else rawToChar(read("raw", size))
    strings <- vapply(read("integer", count), one, "")
    if (count) Encoding(strings) <- "UTF-8"
    as_native(strings)
  }
  items <- function(count) lapply(seq_len(count), function(position) value())
  named <- function(count) {
    labels <- text(count)
    stats::setNames(items(count), labels)
  }
  value <- function() {
    header <- read("integer", 2)
    switch(names(tags)[header[1] + 1],
      null = NULL,
      list = items(header[2]),
      named = named(header[2]),
      frame = list2DF(named(header[2])),
      double = nan_as_na(read("double", header[2])),
      logical = read("logical", header[2]),
      text = text(header[2])
    )
  }
  value()
}
