#' A cache in memory
#'
#' @description
#' `cache_mem()` makes a cache in the memory of this R process. It is the fastest kind, and the one that [cached()]
#' uses by default. Other processes cannot see it, and it is gone when R exits.
#'
#' ```r
#' cache <- cache_mem(max_size = 100 * 1024^2, max_age = 3600) # Up to 100 MiB, each value for an hour.
#' cache$set("cars", mtcars)
#' cache$get("cars")
#' ```
#'
#' When the cache is full, it drops the entries that have gone unused for longest, unless you change `evict`. It
#' checks its limits on every `set()`. Reads and writes take about the same time however many entries there are.
#'
#' @section What counts towards the size:
#' An entry's size is its [object.size()], plus the environments that it keeps alive. That is where models, plots,
#' functions and R6 objects hold most of their data. What would be in memory anyway is not counted: the global
#' environment, packages, Shiny's sessions, and the environments around the functions that are running. Neither is
#' memory behind an external pointer. If a value refers to the variables of a function that is still running, they are
#' counted once that has returned.
#'
#' The cache's own records take about 320 bytes an entry, and twice its key. Above 10,000 entries, they are held to
#' `max_size` too, apart from the values.
#'
#' @section Values that change in place:
#' The cache holds your object itself, and not a copy. For most R values that makes no difference. But a data.table,
#' an environment or an R6 object can be changed in place, and such a change also changes the entry.
#'
#' To prevent that, use `copy = TRUE`. `set()` and each `get()` then make a deep copy, which takes the time to
#' serialize the value. Some things that a value refers to stay shared even so: the global environment and those of
#' packages, caches, Shiny's sessions and reactives, promises, and what lies behind an external pointer.
#'
#' @section Saving a cache:
#' A memory cache can be saved with [saveRDS()], built into a package, or sent to a worker inside a memoised
#' function. The copy has the same entries, with their order and their ages, and is independent of the original.
#'
#' @param max_size The most bytes that the entries may take together. You can also pass a result of
#'   [object.size()].
#' @param max_age How long an entry lives after it is written, in seconds or as a `difftime`. Reading the entry does
#'   not extend that.
#' @param max_n The most entries that the cache may hold.
#' @param evict Which entry a full cache drops first. `"lru"` drops the one that was least recently read or written,
#'   and `"fifo"` the one that was least recently written. `"cost"` drops the one that saves the least time for its
#'   size: see "Costs" in [cache_methods].
#' @param missing What `get()` does when the key is not in the cache. It is an expression, such as `NULL` or
#'   `stop("no such key")`, which is captured as a quosure and evaluated on each miss.
#' @param logfile A file name or a connection. The cache appends a line to it for each event.
#' @param max_idle How long an entry lives without being read or written, in seconds or as a `difftime`.
#' @param size_fn A function that returns the size of a value in bytes. For the default, see "What counts
#'   towards the size".
#'   With `copy = TRUE`, the default is the size of the serialized copy if that is larger.
#' @param copy Whether to store and return copies. With `FALSE`, the writer and every reader share one object: see
#'   "Values that change in place".
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' cache <- cache_mem(max_n = 2)
#' cache$set("a", 1)
#' cache$set("b", 2)
#' cache$get("a")
#'
#' # The cache is full, so a third entry pushes out the least recently used.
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
