#' A cache in layers
#'
#' @description
#' `cache_layered()` stacks caches and lets you use them as one. The usual stack is a small, fast cache in memory above
#' a large one that lasts, or that other processes share.
#'
#' ```r
#' cache <- cache_layered(cache_mem(max_size = 100 * 1024^2), cache_disk("my-cache"))
#' cache$set("cars", mtcars) # Goes into both layers.
#' cache$get("cars")         # Comes from memory if it is there, and otherwise from disk.
#' ```
#'
#' `get()` searches from the top down. It copies a hit into the layers above, with the time that the entry has left.
#' `set()`, `remove()`, `reset()` and `prune()` reach every layer.
#'
#' @section Changes by other processes:
#' An upper layer holds *copies* of the entries below it. Before a copy is used, the cache checks that the entry is
#' still the same, without reading its value. So if another process replaces, removes or takes a key, you see that at
#' once if it used cachers on a directory, and otherwise within a second. A copy also goes when the last layer evicts
#' its entry. While the lower store is out of order, the copy is served.
#'
#' These are not checked:
#'
#' * Copies in a layer with a finite `max_age`, which says how old they may be.
#' * A value that never reached the lower layer, because it was too large or the server was down.
#' * Copies in, or from, a layer that is not from cachers.
#'
#' @section The other methods:
#' * The last layer decides who computes in `get_or_set()`, and who wins in `set_if_absent()` and `take()`.
#' * `keys()` returns the keys of all the layers, each once.
#' * `mget()` asks a layer once for all the keys that are still missing, if that layer has an `mget` too.
#' * `get_caches()` returns the layers.
#'
#' A layer may itself be a layered cache, up to 200 levels deep.
#'
#' @section When a write fails:
#' Writes go from the bottom up. If one layer fails after another has taken the value, the key is removed from the
#' rest, so that the layers never disagree. `get_or_set()` instead gives its value to every layer that will take it.
#'
#' @section Layers from other packages:
#' A layer may come from 'cachem', or be any list, environment or R6 object with `get(key)` and `set(key, value)`.
#' cachers must be able to tell when it misses. So its `get` must return [key_missing()] on a miss, or take a `missing`
#' argument, or come with an `exists` method. A cache of ours in which you have replaced a method counts as such a
#' layer too. [cache_details] says what such a layer cannot do.
#'
#' @param ... The layers, from the top down.
#' @inheritParams cache_mem
#' @param max_idle How long an entry lives without being used, in seconds or as a `difftime`. It is then removed from
#'   every layer. The cache knows of its own reads, and of those that the layers' `key_info()` shows, so hits in other
#'   processes may not count. For a shared store, prefer that layer's own `max_idle`.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' memory <- cache_mem(max_size = 1024^2)
#' disk <- cache_disk()
#' cache <- cache_layered(memory, disk)
#'
#' disk$set("a", 1)
#' cache$get("a")
#' memory$exists("a")
#' disk$destroy()
cache_layered <- function(..., logfile = NULL, missing = key_missing(), max_idle = Inf) {
  layers <- check_layers(list(...))
  idle_seconds <- check_seconds(max_idle, "max_idle")
  recent <- if (is.finite(idle_seconds)) own_handle(cache_mem(max_size = Inf, max_age = idle_seconds))
  handle <- open_layers(layers, check_logfile(logfile), idle_seconds, recent)
  given <- list(
    logfile = logfile,
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    max_idle = in_seconds(max_idle)
  )
  new_cache("cache_layered", store_methods(handle, given), layered_methods(handle, layers, given))
}

check_layers <- function(layers) {
  if (length(layers) == 0L) raise("argument", "`cache_layered()` needs at least one layer.")
  bad <- Position(Negate(is_cache_like), layers)
  if (!is.na(bad)) {
    rule <- "Layer %d must be a cache, with `get` and `set` methods, not %s."
    raise("argument", sprintf(rule, bad, describe(layers[[bad]])))
  }
  layers
}

# Saved with the cache, like those in store-methods.R. The `handle` marks their frame as that of a cache.
layered_methods <- function(handle, layers, given) {
  list(handle, layers, given)
  list(info = function() info_of_layers(layers, given), get_caches = function() layers)
}

info_of_layers <- function(layers, given) {
  c(given, list(layers = lapply(layers, function(layer) if (!is.null(method_of(layer, "info"))) layer$info())))
}
