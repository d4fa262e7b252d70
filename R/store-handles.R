# From any cache to its *handle*, the object by which Rust knows it. The names of the settings here are stored.

# `recent` is the handle of a memory cache for the keys that were read lately, since not every layer records reads.
open_layers <- function(layers, logfile = NULL, max_idle = Inf, recent = NULL) {
  layers <- lapply(unname(layers), describe_layer)
  .Call(C_open, "cache_layered", list(layers = layers, search_log = logfile, max_idle = max_idle, recent = recent))
}

describe_layer <- function(cache) {
  handle <- own_handle(cache)
  list(
    handle = handle %||% .Call(C_open, "foreign", list(cache = cache)), class = class(cache)[[1L]],
    is_foreign = is.null(handle), lacks = if (is.null(handle)) lacking_in(cache),
    refuses_sentinel = !is.null(handle) && isTRUE(environment(cache$set)$is_sentinel)
  )
}

open_view <- function(cache) {
  .Call(C_open, "cache_readonly", list(viewed = handle_of(cache)))
}

# As the only layer of a layered cache, any cache gets all our methods, and clear errors for what it cannot do.
handle_of <- function(cache) {
  own_handle(cache) %||% open_layers(list(cache))
}

# `NULL` for a cache that is not ours. One whose methods have been replaced counts as such, so that they are called.
own_handle <- function(cache) {
  if (!inherits(cache, "cachers")) {
    return(NULL)
  }
  for (fn in .subset(cache, c("get", "set", "remove", "reset", "mget", "mset", "take", "set_if_absent", "exists"))) {
    if (typeof(fn) != "closure" || !identical(parent.env(environment(fn)), namespace)) {
      return(NULL)
    }
  }
  # No kind of cache replaces `exists`, so its frame is that of `store_methods()`.
  environment(fn)$handle
}

# The caches in a layered cache and in those inside it, from the top down.
leaves_of <- function(cache) {
  is_layered <- inherits(cache, "cache_layered") && !is.null(own_handle(cache))
  if (is_layered) do.call(c, lapply(unname(cache$get_caches()), leaves_of)) else list(cache)
}

is_writable_store <- function(leaf) {
  !is.null(own_handle(leaf)) && !inherits(leaf, "cache_readonly")
}
