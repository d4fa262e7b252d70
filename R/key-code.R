#' A key for a function's code, and for all that it reads
#'
#' @description
#' `code_key()` returns a string that changes when you edit a function or one of its helpers, or change a variable
#' that they read. Use it with tools that make their own keys, so that their stored results do not outlive an edit:
#'
#' * In Shiny, write `bindCache(input$x, code_key(fit))`.
#' * In knitr, set the chunk option `cache.extra = code_key(fit)`.
#'
#' You do not need it with [cached()], whose keys already include it.
#'
#' @section What the key covers:
#' It is the part of a [cached()] function's key that does not come from the arguments. It covers the code of `f`
#' and of your other functions that `f` can reach. It also covers the variables, fields, methods and options that
#' they use, and the versions of the packages that they call. For the files that they read, add [file_key()].
#'
#' If `f` reads something that cannot be tracked, such as an open connection, a message says so, and each call of
#' `code_key()` returns a new key.
#'
#' @param f A function.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' rate <- 0.2
#' with_tax <- function(price) price * (1 + rate)
#' before <- code_key(with_tax)
#'
#' # The function reads `rate`, so its key changes with that variable.
#' rate <- 0.25
#' code_key(with_tax) == before
code_key <- function(f) {
  if (!is.function(f)) stop_argument("f", "a function", f)
  # No call follows, whose reads of the Shiny session could be observed.
  was_in_code_key <- session$is_in_code_key
  on.exit(session$is_in_code_key <- was_in_code_key)
  session$is_in_code_key <- TRUE
  plan <- .Call(C_plan_function, f, NULL, list())
  if (!is.null(plan$problem)) {
    inform("uncached", paste("`code_key()` gives a new key each time.", uncached_reason(plan$problem)))
    return(.Call(C_random_text, 32L))
  }
  is_usual_generator <- identical(RNGkind(), c("Mersenne-Twister", "Inversion", "Rejection"))
  settings <- c(unusual_settings(), if (!is_usual_generator) list(generator = RNGkind()))
  if (is.null(settings)) plan$key else cache_key(plan$key, settings)
}
