#' Options of cachers
#'
#' @description
#' ```r
#' options(cachers.verbose = TRUE)  # Each call of a cached function says what happened.
#' options(cachers.enabled = FALSE) # Cached functions just call the plain ones.
#' ```
#'
#' @section Watching each call:
#' With `cachers.verbose = TRUE`, each call of a [cached()] function gives one line, as a message:
#'
#' ```
#' get_sales(): miss (file `sales.csv` changed), took 4.2 s
#' get_sales(): hit, saved 4.2 s
#' ```
#'
#' A call that gets an old result under `stale` says "stale". For a promise, the time is that until it was returned.
#'
#' @section Turning caching off:
#' With `cachers.enabled = FALSE`, every cached function calls the plain one, and reads and stores nothing. That
#' includes those in packages. If the option is not set, the environment variable `CACHERS_ENABLED=false` does the same.
#'
#' A cache's own methods, such as `get()`, still work, and so does throwing results out.
#'
#' @section OpenTelemetry:
#' If the package 'otel' has been set up to trace or to measure, cachers reports to it. See that package for how.
#'
#' Each call is a span named "cached" and the function's name, inside the active span, such as one of Shiny's. Its
#' attributes are `cachers.function`, `cachers.outcome`, `cachers.reason` and `cachers.seconds_saved`. The outcome is
#' "hit", "miss", "stale", "uncached", or "error" if the call failed before it had a key.
#'
#' The counters `cachers.calls`, `cachers.seconds_spent` and `cachers.seconds_saved` have the function and the outcome.
#' No argument, path, tag, result or error message is sent.
#'
#' @section Threads:
#' cachers can use several threads to compress, decompress or hash one large value. The option `cachers.threads` sets
#' the most that it may use, including R's own. The default is 2. The extra threads end before the call returns.
#'
#' @name cachers_options
#' @examples
#' root <- cached(sqrt)
#' old <- options(cachers.verbose = TRUE)
#' root(2)
#' root(2)
#' options(old)
NULL

# `entry/switches.rs` sees without R's help when none of these is in use.

is_enabled <- function() {
  option <- getOption("cachers.enabled")
  if (!is.null(option)) {
    return(check_flag(option, "options(cachers.enabled)"))
  }
  text <- Sys.getenv("CACHERS_ENABLED")
  is_on <- if (nzchar(text)) switch_words[tolower(text)] else TRUE
  if (is.na(is_on)) stop_argument("CACHERS_ENABLED", "\"true\" or \"false\"", text)
  unname(is_on)
}

switch_words <- c(true = TRUE, false = FALSE, yes = TRUE, no = FALSE, on = TRUE, off = FALSE, "1" = TRUE, "0" = FALSE)

is_verbose <- function() {
  check_flag(getOption("cachers.verbose", FALSE), "options(cachers.verbose)")
}
