#' A view of a cache that ignores writes
#'
#' Reads pass through. `set()`, `mset()`, `remove()`, `reset()`, `prune()` and
#' `destroy()` do nothing. `take()` only gets, `set_if_absent()` gives `FALSE`,
#' and `get_or_set()` computes on a miss without storing.
#'
#' A read is still a read of the wrapped cache, with its bookkeeping: it counts as
#' a use there, an expired entry is dropped, and layers copy a hit upwards.
#'
#' @param cache Any cache, including those that can be a layer of [cache_layered()].
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' shipped <- cache_mem()
#' shipped$set("answer", 42)
#'
#' view <- cache_readonly(shipped)
#' view$set("answer", 0)
#' view$get("answer")
cache_readonly <- function(cache) {
  if (!is_cache_like(cache)) stop_argument("cache", "a cache, with `get` and `set` methods", cache)
  # A stack of one layer gives any cache all of our methods.
  complete <- if (inherits(cache, "cachers")) cache else cache_layered(cache)
  methods <- readonly_methods(cache, complete)
  if (is.null(method_of(cache, "destroy"))) methods[c("destroy", "is_destroyed")] <- NULL
  if (is.null(method_of(cache, "get_caches"))) methods["get_caches"] <- NULL
  new_cache("cache_readonly", methods)
}

# Saved with the cache, like those in store.R.
readonly_methods <- function(cache, complete) {
  force(cache)
  force(complete)
  get <- function(key, missing, ...) {
    if (base::missing(missing)) readonly_get(cache, complete, key, ...) else complete$get(key, missing, ...)
  }

  list(
    get = get,
    set = function(key, value, ttl = NULL, cost = NULL) invisible(ignore_write(key, ttl, cost)),
    exists = complete$exists,
    keys = complete$keys,
    remove = function(key) invisible(ignore_write(key, NULL)),
    reset = function() invisible(TRUE),
    prune = function() invisible(TRUE),
    size = complete$size,
    info = method_of(cache, "info") %||% complete$info,
    get_or_set = function(key, value, ttl = NULL, timeout = 60, stale = 0, keep = NULL) {
      readonly_get_or_set(complete, key, value, ttl, timeout, stale, keep)
    },
    set_if_absent = function(key, value, ttl = NULL) !ignore_write(key, ttl),
    take = get,
    mget = function(keys, missing, ...) {
      if (base::missing(missing)) readonly_mget(cache, complete, keys, ...) else complete$mget(keys, missing, ...)
    },
    mset = function(values, ttl = NULL) invisible(ignore_writes(values, ttl)),
    key_info = complete$key_info,
    entries = complete$entries,
    stats = complete$stats,
    destroy = function() invisible(FALSE),
    is_destroyed = method_of(cache, "is_destroyed"),
    get_caches = function() lapply(cache$get_caches(), cache_readonly)
  )
}

# A cache that is not ours shows its default for a miss only through its own `get`.
readonly_get <- function(cache, complete, key, ...) {
  if (inherits(cache, "cachers")) cache$get(key, ...) else complete$get(key, cache$get(key, ...))
}

readonly_mget <- function(cache, complete, keys, ...) {
  if (inherits(cache, "cachers")) {
    return(cache$mget(keys, ...))
  }
  sapply(check_key_vector(keys), readonly_get, cache = cache, complete = complete, ..., simplify = FALSE)
}

# Bad arguments are still errors, so that code behaves the same with the wrapper and without.
ignore_write <- function(key, ttl, cost = NULL) {
  check_key(key, session$key_limit)
  if (!is.null(cost)) check_cost(cost)
  check_ttl(ttl)
  TRUE
}

ignore_writes <- function(values, ttl) {
  .Call(C_check_keys, check_named_list(values), session$key_limit)
  check_ttl(ttl)
  TRUE
}

readonly_get_or_set <- function(cache, key, value, ttl, timeout, stale = 0, keep = NULL) {
  request <- new_request(ttl, timeout, stale, keep)
  site <- list(
    handle = NULL, place = environment(cache$get), write = function(key, boxed, ttl) FALSE,
    stale_source = lowest_store(cache)$handle
  )
  as_result(layer_lookup(cache, key) %||% compute_once(site, key, value, request))
}
