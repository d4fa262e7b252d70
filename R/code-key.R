#' A key for a function's code, and for all that it reads
#'
#' Gives the part of a [cached()] function's key that does not come from its arguments. Use it where
#' something else makes the key: `bindCache(input$x, code_key(fit))` in Shiny, or the chunk option
#' `cache.extra = code_key(fit)` in knitr.
#'
#' It covers what [cached()] tracks: the code of `f` and of your other functions that it can reach, the
#' variables, fields, methods and options that those use, and the versions of the packages that they call.
#' If `f` reads something that cannot be tracked, such as an open connection, a message says so, and each
#' call gives a new key.
#'
#' @param f A function.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' rate <- 0.2
#' with_tax <- function(price) price * (1 + rate)
#' before <- code_key(with_tax)
#' rate <- 0.25
#' code_key(with_tax) == before
code_key <- function(f) {
  if (!is.function(f)) stop_argument("f", "a function", f)
  plan <- .Call(C_plan_function, f, NULL, NULL)
  if (!is.null(plan$problem)) {
    inform("uncached", paste("`code_key()` gives a new key each time.", uncached_reason(plan$problem)))
    return(.Call(C_random_text, 32L))
  }
  settings <- unusual_settings()
  if (is.null(settings)) plan$key else cache_key(plan$key, settings)
}
