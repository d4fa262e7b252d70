# What every other file may use.

# The package's state in this process. `.onLoad()` fills it.
session <- new.env(parent = emptyenv())
namespace <- environment()

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x

is_plain_number <- function(x) {
  is.numeric(x) && length(x) == 1L && !is.na(x)
}

is_string <- function(x) {
  is.character(x) && length(x) == 1L && !is.na(x)
}
