# Calling a cache of any kind, as a layer or inside a wrapper: ours, cachem's, or anything with `get` and `set`.

# `NULL` if the layer has no such method. `$` would match part of a name in a
# list, and is an error for an unknown name in a reference class.
method_of <- function(layer, name) {
  method <- if (isS4(layer)) {
    tryCatch(do.call(`$`, list(layer, name)), error = function(error) NULL)
  } else {
    .subset2(layer, name)
  }
  if (is.function(method)) method
}

is_cache_like <- function(x) {
  (is.list(x) || is.environment(x)) && !is.null(method_of(x, "get")) && !is.null(method_of(x, "set"))
}

has_argument <- function(method, name) {
  !is.null(method) && name %in% names(formals(method))
}

# Checked for all the layers before any of them is changed.
require_method <- function(layers, name, call = name, indices = seq_along(layers)) {
  for (index in indices) {
    if (is.null(method_of(layers[[index]], name))) {
      stop_layer(layers, index, call, sprintf("it has no `%s` method", name))
    }
  }
}

require_ttl <- function(layers, ttl, call) {
  for (index in if (is_expiring(ttl)) seq_along(layers)) {
    if (!has_argument(method_of(layers[[index]], "set"), "ttl")) {
      stop_layer(layers, index, call, "its `set` method has no `ttl` argument")
    }
  }
}

stop_layer <- function(layers, index, call, why) {
  raise("layer", sprintf("Layer %d (%s) can't honour `%s`: %s.", index, class(layers[[index]])[[1L]], call, why))
}

# The frame that the methods of one of our caches share. It has a store's `handle`, the `stack` of
# a layered cache, or the `cache` inside a wrapper. `NULL` for any other cache.
frame_of <- function(layer) {
  frame <- if (inherits(layer, "cachers")) environment(.subset2(layer, "get"))
  if (!is.null(frame) && identical(parent.env(frame), namespace)) frame
}

# The same, for what is inside the wrappers.
inside_of <- function(layer) {
  frame <- frame_of(layer)
  if (is.null(frame$cache)) frame else inside_of(frame$complete %||% frame$cache)
}

# Calls `get` or `take`, and gives the value in a list, or `NULL`. The layer's own default for a miss
# is never used if it can be helped, since it might be `NULL` or an error.
layer_lookup <- function(layer, key, name = "get") {
  inside <- if (name == "get") inside_of(layer)
  if (!is.null(inside)) {
    return(if (is.null(inside$stack)) .Call(C_get, inside$handle, key) else layered_get(inside$stack, key))
  }
  method <- method_of(layer, name)
  if (inherits(layer, "cachers")) {
    return(box_unless_absent(method(key, missing = absent)))
  }
  found <- if (has_argument(method, "exec_missing")) {
    box_unless_absent(method(key, missing = absent, exec_missing = FALSE))
  } else if (has_argument(method, "missing")) {
    box_unless_absent(method(key, missing = absent))
  } else if (is.null(method_of(layer, "exists")) || layer_exists(layer, key)) {
    list(method(key))
  }
  if (!is.key_missing(found[[1L]])) found
}

# `with_terms` adds to each hit what a copy of it must keep: see `terms_of_copies()`.
layer_lookup_many <- function(layer, keys, with_terms = FALSE, inside = inside_of(layer)) {
  if (!is.null(inside$handle)) {
    return(.Call(C_mget, inside$handle, keys, with_terms))
  }
  if (!is.null(inside)) {
    return(search_layers(inside$stack, keys, with_terms))
  }
  since <- if (with_terms) as.double(Sys.time())
  found <- if (length(keys) > 1L && has_argument(method_of(layer, "mget"), "missing")) {
    lapply(unname(layer$mget(keys, missing = absent)), box_unless_absent)
  } else {
    lapply(keys, layer_lookup, layer = layer)
  }
  for (at in which(with_terms & lengths(found) > 0L)) found[[at]][[2L]] <- foreign_terms(layer, keys[[at]], since)
  found
}

# The deadline is 0 if the entry is no longer the one that was there at the time `since`.
foreign_terms <- function(layer, key, since) {
  info <- if (is.null(method_of(layer, "key_info"))) list(written = since, expires = Inf) else layer$key_info(key)
  written <- as.double(info$written)
  is_another <- is.null(info) || (written > since && written <= as.double(Sys.time()))
  c(0, 0, NA, if (is_another) 0 else as.double(info$expires))
}

layer_exists <- function(layer, key) {
  exists <- method_of(layer, "exists")
  if (is.null(exists)) !is.null(layer_lookup(layer, key)) else isTRUE(exists(key))
}

# A layer that is not ours knows a `ttl` only as seconds, if at all.
write_with <- function(layer, name, key, value, ttl, ...) {
  write <- method_of(layer, name)
  if (inherits(layer, "cachers")) {
    write(key, value, ttl = ttl, ...)
  } else if (is_expiring(ttl)) {
    write(key, value, ttl = seconds_from_now(ttl), ...)
  } else {
    write(key, value, ...)
  }
}

# A copy must keep the entry's deadline and its notes.
can_copy_into <- function(layer, ttl) {
  if (inherits(layer, "cachers")) {
    return(TRUE)
  }
  terms <- as_terms(ttl)
  !terms$is_async & (is.infinite(pmin(terms$seconds, terms$deadline)) | has_argument(method_of(layer, "set"), "ttl"))
}

# `FALSE` only if a layer of ours says that it did not store, as Redis does in an outage.
layer_set <- function(layer, key, value, ttl) {
  !(isFALSE(write_with(layer, "set", key, value, ttl)) && inherits(layer, "cachers"))
}

layer_set_many <- function(layer, values, ttl) {
  if (length(values) == 1L) {
    return(layer_set(layer, names(values), values[[1L]], ttl))
  }
  if (inherits(layer, "cachers")) {
    return(layer$mset(values, ttl))
  }
  for (at in seq_along(values)) layer_set(layer, names(values)[[at]], values[[at]], terms_at(ttl, at))
  TRUE
}

# The caches in a stack and in those inside it, from the top down.
leaves_of <- function(layer) {
  stack <- frame_of(layer)$stack
  if (is.null(stack)) list(layer) else do.call(c, lapply(unname(stack$layers), leaves_of))
}

# The frame of the store at the bottom of a cache, if there is one that may be written.
deciding_store <- function(layer) {
  last <- rev(leaves_of(layer))[[1L]]
  if (!inherits(last, "cache_readonly")) inside_of(last)
}

# The same, also if it may only be read.
lowest_store <- function(layer) {
  inside <- inside_of(rev(leaves_of(layer))[[1L]])
  if (is.null(inside$stack)) inside else lowest_store(rev(inside$stack$layers)[[1L]])
}

longest_key <- function(layer) {
  switch(if (inherits(layer, "cachers")) class(layer)[[1L]] else "other",
    cache_layered = min(vapply(layer$get_caches(), longest_key, 0)),
    cache_disk = session$disk_key_limit,
    session$key_limit
  )
}
