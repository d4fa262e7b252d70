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
  # Only the wrapped cache knows its default for a miss, the order of its keys, and its settings.
  reader <- if (inherits(cache, "cachers")) cache else foreign_reader(handle, cache, methods)
  own <- list(get = reader$get, take = reader$get, mget = reader$mget, keys = reader$keys)
  own$info <- method_of(cache, "info") %||% cache_layered(cache)$info
  if (!is.null(method_of(cache, "destroy"))) own$destroy <- function() invisible(FALSE)
  if (!is.null(own$destroy)) own$is_destroyed <- method_of(cache, "is_destroyed")
  if (!is.null(method_of(cache, "get_caches"))) own$get_caches <- function() lapply(cache$get_caches(), cache_readonly)
  new_cache("cache_readonly", methods, own)
}

# A cache that is not ours shows its default for a miss only through its own `get`. These closures are saved with the
# view, like those in store-methods.R. The `handle` marks their frame as that of a cache.
foreign_reader <- function(handle, cache, methods) {
  list(handle, cache, methods)
  get <- function(key, missing, ...) methods$get(key, if (base::missing(missing)) cache$get(key, ...) else missing)
  list(get = get, keys = methods$keys, mget = function(keys, missing, ...) {
    if (!base::missing(missing)) {
      return(methods$mget(keys, missing))
    }
    sapply(check_key_vector(keys), get, ..., simplify = FALSE)
  })
}
