#' See which functions use a cache
#'
#' `summary()` of a cache has a row for each [cached()] function that has results in it, whichever process stored them.
#' It reads no values. Other entries, such as those from `set()` or `bindCache()`, are left out: `entries()` lists all.
#'
#' @param object A cache.
#' @param ... Not used.
#' @return A data frame, with the function that has taken the most time first.
#'
#' | Column | What it is |
#' | --- | --- |
#' | `fn` | The function's name. One that was written inside `cached()` goes by the name that you call it by. |
#' | `entries`, `bytes` | The number and size of its results, including those of older code and of invalidated tags. |
#' | `seconds` | The time that it took to compute them. |
#' | `last_used` | When one of them was last stored or read, as far as the cache knows. |
#' @export
#' @examples
#' cache <- cache_mem()
#' slope <- function(cars) coef(lm(mpg ~ wt, cars))[[2]]
#' cached(slope, cache)(mtcars)
#' cached(sqrt, cache)(2)
#' summary(cache)
summary.cachers <- function(object, ...) {
  listing <- named_listing(handle_of(object))
  rows <- split(seq_along(listing$fn), factor(listing$fn, unique(listing$fn)))
  by_function <- function(column, total) vapply(rows, function(at) total(column[at]), 0, USE.NAMES = FALSE)
  table <- list(
    fn = as.character(names(rows)), entries = lengths(rows, use.names = FALSE),
    bytes = by_function(listing$columns$size, sum), seconds = by_function(listing$seconds, sum),
    last_used = .POSIXct(by_function(listing$columns$used, max))
  )
  list2DF(rows_at(table, order(table$seconds, decreasing = TRUE)))
}
