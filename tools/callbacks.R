# Finds what src/rust/src/r/callbacks.rs says of an R function that is not so.

callback_mismatches <- function(file, namespace) {
  code <- paste(readLines(file), collapse = "\n")
  pattern <- "(?m)^    fn (\\w+)(?: = \"(.*)\")?\\(([^)]*)\\) -> .*;$"
  list_text <- regmatches(code, regexpr("(?sm)^callbacks! \\{.*?^\\}", code, perl = TRUE))
  rows <- regmatches(list_text, gregexec(pattern, list_text, perl = TRUE))[[1L]]
  names <- ifelse(nzchar(rows[3L, ]), rows[3L, ], rows[2L, ])
  counts <- lengths(regmatches(rows[4L, ], gregexpr(": ", rows[4L, ], fixed = TRUE)))
  as.character(unlist(Map(names, counts, f = function(name, count) {
    fn <- get0(name, namespace, mode = "function")
    if (is.null(fn)) {
      sprintf("callbacks.rs lists `%s`, which R does not have", name)
    } else if (identical(environment(fn), namespace) && !takes(fn, count)) {
      sprintf("callbacks.rs gives `%s` %d arguments, which it does not take", name, count)
    }
  })))
}

takes <- function(fn, count) {
  is_required <- vapply(formals(fn), rlang::is_missing, NA)
  count >= sum(is_required) && count <= length(is_required)
}
