# The text as the system's file functions need it. Where the locale cannot
# spell it, as the C locale cannot spell an accent, it stays UTF-8.
native_text <- function(text) {
  encoding <- Encoding(text)
  if (encoding == "unknown") {
    return(text)
  }
  if (encoding != "bytes") {
    text <- enc2utf8(text)
    native <- iconv(text, "UTF-8", "")
    if (!is.na(native)) text <- native
  }
  Encoding(text) <- "unknown"
  text
}

native_path <- function(path) {
  path.expand(native_text(path))
}

# Rust takes the system's bytes, but on Windows it takes UTF-8.
path_bytes <- function(path) {
  charToRaw(if (.Platform$OS.type == "windows") enc2utf8(path) else path)
}

# The same bytes on every machine. Unmarked text that is valid UTF-8 is taken to be that.
utf8_bytes <- function(text) {
  charToRaw(if (Encoding(text) == "unknown" && validUTF8(text)) text else enc2utf8(text))
}
