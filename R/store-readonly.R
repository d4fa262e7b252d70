#' A view of a cache that ignores writes
#'
#' @description
#' `cache_readonly()` lets code read a cache without changing it. Use it for results that you ship with an app or a
#' package, often as a layer below a cache that can be written to.
#'
#' ```r
#' shipped <- cache_readonly(cache_disk("precomputed"))
#' shipped$get("fit")    # Reads as usual.
#' shipped$set("fit", 0) # Does nothing.
#' ```
#'
#' @section What each method does:
#' * `set()`, `mset()`, `remove()`, `reset()`, `prune()` and `destroy()` do nothing.
#' * `take()` returns the value, and leaves the entry.
#' * `set_if_absent()` returns `FALSE`.
#' * `get_or_set()` computes the value on a miss, and does not store it.
#'
#' A read through the view is still a read of the wrapped cache. It counts as a use there, an expired entry is dropped,
#' and a layered cache copies the hit upwards.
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
  handle <- open_view(cache)
  methods <- store_methods(handle, list(missing = default_quosure))
  own <- readonly_methods(handle, cache, if (inherits(cache, "cachers")) cache else methods)
  if (is.null(method_of(cache, "destroy"))) own[c("destroy", "is_destroyed")] <- NULL
  if (is.null(method_of(cache, "get_caches"))) own["get_caches"] <- NULL
  new_cache("cache_readonly", methods, own)
}

# What only the wrapped cache knows: its settings, the order of its keys, and its default for a miss. `complete` has
# all our methods. They are saved with the cache, like those in store-methods.R.
readonly_methods <- function(handle, cache, complete) {
  list(handle, cache, complete)
  get <- function(key, missing, ...) {
    if (base::missing(missing)) readonly_get(cache, complete, key, ...) else complete$get(key, missing, ...)
  }

  list(
    get = get,
    take = get,
    mget = function(keys, missing, ...) {
      if (base::missing(missing)) readonly_mget(cache, complete, keys, ...) else complete$mget(keys, missing, ...)
    },
    keys = complete$keys,
    info = method_of(cache, "info") %||% cache_layered(cache)$info,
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
