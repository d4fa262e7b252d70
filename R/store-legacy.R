#' Shiny's older constructors
#'
#' @description
#' These two let an app that was written for `shiny::memoryCache()` or `shiny::diskCache()` use cachers with no other
#' change. In new code, use [cache_mem()] and [cache_disk()].
#'
#' ```r
#' shiny::shinyOptions(cache = cachers::diskCache("my-cache"))
#' ```
#'
#' Shiny still exports the same names, and hides ours if it is attached after cachers. So write `cachers::diskCache()`,
#' or attach cachers last.
#'
#' @section Differences from `cache_mem()` and `cache_disk()`:
#' * `missing` is a value, not an expression. `get(key, missing, exec_missing)` overrides both settings.
#' * `set()`, `remove()`, `reset()`, `prune()` and `destroy()` return the cache invisibly, so that you can chain calls.
#' * [key_missing()] cannot be stored while it is what a miss returns.
#' * `diskCache()` always warns about reference objects.
#'
#' @inheritParams cache_disk
#' @param max_size The most bytes that the entries may take together.
#' @param missing What `get()` gives on a miss.
#' @param exec_missing If `TRUE`, `missing` must be a function. A miss calls it
#'   with the key, and gives its result.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' cache <- memoryCache(missing = function(key) paste("no", key), exec_missing = TRUE)
#' cache$set("a", 1)$set("b", 2)
#' cache$get("c")
#'
#' diskCache()$set("a", 1)$destroy()
memoryCache <- function(max_size = 10 * 1024^2, max_age = Inf, max_n = Inf, # nolint: object_name_linter.
                        evict = c("lru", "fifo"), missing = key_missing(), exec_missing = FALSE,
                        logfile = NULL) {
  check_exec_missing(missing, exec_missing)
  as_legacy(cache_mem(max_size, max_age, max_n, evict, logfile = logfile), missing, exec_missing)
}

#' @rdname memoryCache
#' @export
diskCache <- function(dir = NULL, max_size = 10 * 1024^2, max_age = Inf, # nolint: object_name_linter.
                      max_n = Inf, evict = c("lru", "fifo"), destroy_on_finalize = FALSE,
                      missing = key_missing(), exec_missing = FALSE, logfile = NULL) {
  check_exec_missing(missing, exec_missing)
  cache <- cache_disk(
    dir, max_size, max_age, max_n, evict, destroy_on_finalize,
    warn_ref_objects = TRUE, logfile = logfile
  )
  as_legacy(cache, missing, exec_missing)
}

check_exec_missing <- function(missing, exec_missing) {
  if (check_flag(exec_missing, "exec_missing") && !is.function(missing)) {
    stop_argument("missing", "a function when `exec_missing` is `TRUE`", missing)
  }
}

# These closures are saved with the cache, like those in store-methods.R.
as_legacy <- function(cache, default, executes) {
  force(executes)
  handle <- own_handle(cache)
  is_sentinel <- is.key_missing(default)
  chained <- function(result) {
    force(result)
    invisible(self)
  }

  own <- list(
    get = function(key, missing = default, exec_missing = executes) {
      legacy_unbox(.Call(C_get, handle, key), key, missing, exec_missing)
    },
    take = function(key, missing = default, exec_missing = executes) {
      legacy_unbox(.Call(C_take, handle, key), key, missing, exec_missing)
    },
    mget = function(keys, missing = default, exec_missing = executes) legacy_mget(cache, keys, missing, exec_missing),
    set = function(key, value, ttl = NULL, cost = NULL) {
      chained(cache$set(key, storable(value, is_sentinel), ttl, cost))
    },
    set_if_absent = function(key, value, ttl = NULL) cache$set_if_absent(key, storable(value, is_sentinel), ttl),
    get_or_set = function(key, value, ttl = NULL, timeout = 60, stale = 0, keep = NULL) {
      cache$get_or_set(key, value, ttl, timeout, stale, legacy_keep(keep, is_sentinel))
    },
    mset = function(values, ttl = NULL) invisible(legacy_mset(cache, values, ttl, is_sentinel)),
    remove = function(key) chained(cache$remove(key)),
    reset = function() chained(cache$reset()),
    prune = function() chained(cache$prune()),
    destroy = function() chained(cache$destroy()),
    info = function() replace(cache$info(), c("missing", "exec_missing"), list(default, executes))
  )
  overridden <- intersect(names(own), names(cache))
  self <- replace(cache, overridden, own[overridden])
  self
}

legacy_unbox <- function(hit, key, missing, exec_missing) {
  if (!is.null(hit)) {
    return(hit$value)
  }
  check_exec_missing(missing, exec_missing)
  if (exec_missing) (missing)(key) else missing
}

legacy_mget <- function(cache, keys, missing, exec_missing) {
  hits <- lapply(cache$mget(keys, absent), as_hit)
  Map(function(hit, key) legacy_unbox(hit, key, missing, exec_missing), hits, as.character(names(hits)))
}

legacy_mset <- function(cache, values, ttl, is_sentinel) {
  check_named_list(values)
  lapply(unclass(values), storable, is_sentinel)
  cache$mset(values, ttl)
}

legacy_keep <- function(keep, is_sentinel) {
  check_function(keep, "keep")
  function(value) {
    storable(value, is_sentinel)
    is_kept(keep, list(value = value))
  }
}

storable <- function(value, is_sentinel) {
  if (is_sentinel && is.key_missing(value)) {
    raise("value", "Can't store `key_missing()`, because this cache gives it for a miss.")
  }
  value
}
