#' A cache in layers
#'
#' Stacks caches, usually a small fast one above a large shared one. `get()`
#' searches downwards, and copies a hit into the layers above with the time that
#' it has left. `set()`, `remove()`, `reset()` and `prune()` reach every layer.
#' `mget()` asks a layer once for all the keys that are left, if that layer has an `mget` too.
#' `keys()` is the union of theirs, and `get_caches()` gives the layers.
#'
#' The last layer decides `get_or_set()`, `set_if_absent()` and `take()`. An upper
#' layer does not see what other processes write below it, so it can serve a stale
#' value until its own `max_age`: see `vignette("deployment")`.
#'
#' Writes go from the bottom up. If one layer fails after another has taken the
#' value, the key is removed from the rest, so that the layers never disagree.
#' `get_or_set()` instead gives its value to every layer that will take it.
#'
#' Where an upper layer is shared too, as a directory is, writers lock the key through all the
#' layers. So once `set()` or `remove()` has returned, no other process's `get()` copies the old
#' value back. If no shared layer is from cachers, the old value can show until that `get()` returns.
#'
#' @section Other kinds of layer:
#' A layer may come from 'cachem', or be any list, environment or R6 object with
#' `get(key)` and `set(key, value)`. Its `get` must give [key_missing()] on a
#' miss, or take a `missing` argument, or come with an `exists` method.
#'
#' A call that needs more of a layer, such as `remove` or a `ttl`, is an error that
#' names the layer, and changes nothing. An entry that will expire is not copied
#' into a layer whose `set` has no `ttl`. The value of a promise is not copied into such
#' layers at all, and if the last layer is one, its hits are plain values.
#'
#' @param ... The layers, from the top down.
#' @inheritParams cache_mem
#' @param max_idle How long an entry lives unused, in seconds or as a `difftime`.
#'   It is then removed from every layer. Uses are this object's own, and those that
#'   the layers' `key_info()` shows, so other processes' hits may not count. For a
#'   shared store, prefer that layer's own `max_idle`.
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
  for (index in seq_along(layers)) {
    if (!is_cache_like(layers[[index]])) {
      raise("argument", sprintf(
        "Layer %d must be a cache, with `get` and `set` methods, not %s.", index, describe(layers[[index]])
      ))
    }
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
