# What the caches on servers share. Rust calls the functions that warn.

warn_unavailable <- function(cause) {
  caution("unavailable", paste(cause, "Going on without it, and without further warnings until it is back."))
}

warn_too_large <- function(cause) {
  caution("not_stored", paste(cause, "Going on without it."))
}

with_full_stop <- function(text) {
  sub("([^.?!])$", "\\1.", trimws(text))
}

require_package <- function(package, user) {
  if (!requireNamespace(package, quietly = TRUE)) {
    stop_without_call(sprintf("`%s` needs the package %s. Run `install.packages(\"%2$s\")`.", user, package))
  }
}

check_timeout <- function(timeout) {
  seconds <- check_seconds(timeout, "timeout")
  if (seconds == 0) stop_argument("timeout", "more than 0", timeout)
  seconds
}

# Several texts as one setting.
joined_bytes <- function(texts) {
  unlist(lapply(texts, function(text) c(as.raw(0L), utf8_bytes(text))), use.names = FALSE)[-1L]
}

# Calls the user's function that connects or signs in. The files that it reads are no input of a cached function
# that is running, and its random numbers are not the user's.
call_aside <- function(fn) {
  seed <- globalenv()$.Random.seed
  on.exit(if (is.null(seed)) forget_seed() else assign(".Random.seed", seed, globalenv()))
  unwatched(fn())
}

# Any call of a package that is built on Rcpp makes a seed where there was none.
forget_seed <- function() {
  if (binds(globalenv(), ".Random.seed")) rm(".Random.seed", envir = globalenv())
}

# Completes "must be ..., not", for what may be a secret.
describe_type <- function(x) {
  if (is.atomic(x) && !is.object(x) && length(x) == 1L && !is.na(x)) {
    if (identical(x, "")) "an empty string" else with_article(if (is.character(x)) "string" else typeof(x))
  } else {
    describe(x)
  }
}

# The call may hold a secret.
stop_without_call <- function(message) {
  error <- new_condition("error", "argument", message)
  error["call"] <- list(NULL)
  stop(error)
}
