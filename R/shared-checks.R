# Each check gives its argument back in the plain form that Rust reads.

# A size is a number too, but given as a count or an age it is a slip.
unless_size <- function(x) {
  if (!inherits(x, "object_size")) x
}

check_count <- function(x, name, least = 0) {
  if (!is_plain_number(if (is.object(x)) unless_size(x) else x) || x < least) {
    stop_argument(name, sprintf("one number, %s or more", least), x)
  }
  as.double(x)
}

check_bytes <- function(x, name) {
  if (!is_plain_number(x) || x < 0) stop_argument(name, "one number of bytes, 0 or more", x)
  as.double(x)
}

check_seconds <- function(x, name, expected = "one number of seconds or a difftime, 0 or more") {
  seconds <- if (!is.object(x)) x else if (inherits(x, "difftime")) as.double(x, units = "secs") else unless_size(x)
  if (!is_plain_number(seconds) || seconds < 0) stop_argument(name, expected, x)
  as.double(seconds)
}

check_flag <- function(x, name) {
  if (!is.logical(x) || length(x) != 1L || is.na(x)) stop_argument(name, "`TRUE` or `FALSE`", x)
  x[[1L]]
}

check_function <- function(x, name) {
  if (!is.null(x) && !is.function(x)) stop_argument(name, "a function or `NULL`", x)
  x
}

check_string <- function(x, name, expected = "one string", allow_empty = FALSE) {
  if (!is_string(x) || !(allow_empty || nzchar(x))) stop_argument(name, expected, x)
  x[[1L]]
}

# Accepts what `match.arg()` does: the default, `NULL`, or the start of a choice.
check_choice <- function(x, name, choices) {
  if (is.null(x) || identical(x, choices)) {
    return(choices[[1L]])
  }
  index <- if (is_string(x) && validEnc(x) && Encoding(x) != "bytes") pmatch(x, choices) else NA
  if (is.na(index)) stop_argument(name, paste0("\"", choices, "\"", collapse = " or "), x)
  choices[[index]]
}

check_limits <- function(max_size, max_age, max_n, max_idle, evict) {
  list(
    max_size = check_bytes(max_size, "max_size"),
    # Most limits are left open, and checking one takes a twentieth of making a cache.
    max_age = if (identical(max_age, Inf)) Inf else check_seconds(max_age, "max_age"),
    max_n = if (identical(max_n, Inf)) Inf else check_count(max_n, "max_n"),
    max_idle = if (identical(max_idle, Inf)) Inf else check_seconds(max_idle, "max_idle"),
    # The default is spelt as in cachem, which has no "cost".
    evict = if (identical(evict, c("lru", "fifo"))) "lru" else check_choice(evict, "evict", c("lru", "fifo", "cost"))
  )
}

# Gives `NULL`, plain seconds, or a `POSIXct`.
check_ttl <- function(ttl) {
  if (is.null(ttl)) {
    NULL
  } else if (inherits(ttl, "POSIXt") && is_plain_number(as.double(ttl))) {
    .POSIXct(as.double(ttl))
  } else {
    check_seconds(ttl, "ttl", "seconds or a difftime, 0 or more, or a date-time")
  }
}

check_cost <- function(cost) {
  check_seconds(cost, "cost")
}

# Callers that were written for cachem take `as.numeric()` of an age to be seconds.
in_seconds <- function(span) {
  if (is.object(span) && inherits(span, "difftime")) units(span) <- "secs"
  span
}

check_key_vector <- function(keys) {
  if (!is.character(keys)) stop_argument("keys", "a character vector", keys)
  as.vector(keys)
}

# Gives the names, which are the keys.
check_named_list <- function(values) {
  if (typeof(values) != "list") stop_argument("values", "a named list", values)
  values <- unclass(values)
  if (length(values) > 0L && is.null(names(values))) {
    raise("argument", "`values` must have names, which are the keys.")
  }
  as.character(names(values))
}

thread_limit <- function() {
  threads <- getOption("cachers.threads")
  if (is.null(threads)) 2 else check_count(threads, "getOption(\"cachers.threads\")", least = 1)
}
