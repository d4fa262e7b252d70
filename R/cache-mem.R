#' A cache in memory
#'
#' Holds references to values, private to this process, and prunes on every
#' `set()`. Operations take about the same time however many entries there are.
#'
#' The cache survives serialization, with its entries, their order and their
#' ages. So it can be saved, built into a package, or sent to a worker inside a
#' memoised function. The copy is independent of the original.
#'
#' @param max_size The most bytes that the entries may take together. An
#'   [object.size()] will do.
#' @param max_age How long an entry lives after it is written, in seconds or as
#'   a `difftime`. Reads do not extend it.
#' @param max_n The most entries.
#' @param evict Which entry goes first: the least recently read or written (`"lru"`), the least
#'   recently written (`"fifo"`), or the one that saves the least time for its room (`"cost"`).
#'   See "Costs" in [cache_methods].
#' @param missing An expression that `get()` evaluates on each miss, such as
#'   `NULL` or `stop("no such key")`. It is captured as a quosure.
#' @param logfile A file name or a connection, to which a line is appended for
#'   each event.
#' @param max_idle How long an entry lives without being read or written, in
#'   seconds or as a `difftime`.
#' @param size_fn A function from a value to its bytes. The default is what
#'   [object.size()] gives, which does not look into environments: for plots,
#'   models and R6 objects, use [deep_size()]. With `copy = TRUE`, the default counts the
#'   serialized copy if that is larger.
#' @param copy With `FALSE`, the writer and every reader share one object, so a change by
#'   reference (to a data.table, an environment or an R6 object) changes the entry. With `TRUE`,
#'   `set()` and each `get()` make a deep copy, at the cost of serializing the value. What
#'   is not the value's own stays shared: the global environment and those of packages,
#'   caches, Shiny's sessions and reactives, promises, and what lies behind an external pointer.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' cache <- cache_mem(max_n = 2)
#' cache$set("a", 1)
#' cache$set("b", 2)
#' cache$get("a")
#' cache$set("c", 3)
#' cache$exists("b")
cache_mem <- function(max_size = 512 * 1024^2, max_age = Inf, max_n = Inf, evict = c("lru", "fifo"),
                      missing = key_missing(), logfile = NULL, max_idle = Inf, size_fn = NULL, copy = FALSE) {
  settings <- c(
    check_limits(max_size, max_age, max_n, max_idle, evict),
    list(size_fn = check_function(size_fn, "size_fn"), copy = check_flag(copy, "copy")),
    list(logfile = check_logfile(logfile))
  )
  given <- list(
    max_size = max_size, max_age = in_seconds(max_age), max_n = max_n, evict = settings$evict,
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    logfile = logfile, max_idle = in_seconds(max_idle), size_fn = size_fn, copy = copy
  )
  new_cache("cache_mem", store_methods(.Call(C_open, "cache_mem", settings), given))
}
