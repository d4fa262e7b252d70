# Calling a cache that is not ours: cachem's, or anything with `get` and `set`. `store/foreign.rs` calls these.

has_argument <- function(method, name) {
  !is.null(method) && name %in% names(formals(method))
}

# The names of the methods that a layer may lack, and "ttl" for that argument of `set`.
lacking_in <- function(cache) {
  names <- c("remove", "reset", "prune", "keys", "key_info", "entries", "take", "set_if_absent", "get_or_set")
  is_lacking <- vapply(names, function(name) is.null(method_of(cache, name)), NA)
  c(names[is_lacking], if (!has_argument(method_of(cache, "set"), "ttl")) "ttl")
}

foreign_call <- function(cache, name, key) {
  unwatched(if (is.null(key)) method_of(cache, name)() else method_of(cache, name)(key))
}

foreign_keys <- function(cache) {
  c(character(), as.character(unlist(foreign_call(cache, "keys", NULL))))
}

# What we pass as `missing`, to tell a miss from anything that is stored.
absent <- structure(list(), class = "cachers_absent")

as_hit <- function(value) {
  hit <- list(value = value)
  if (!inherits(hit$value, "cachers_absent")) hit
}

# Calls `get` or `take`. The cache's own default for a miss is never used if that can be helped, since it might be
# `NULL` or an error.
foreign_lookup <- function(cache, name, key) {
  method <- method_of(cache, name)
  hit <- unwatched(if (has_argument(method, "exec_missing")) {
    as_hit(method(key, missing = absent, exec_missing = FALSE))
  } else if (has_argument(method, "missing")) {
    as_hit(method(key, missing = absent))
  } else if (is.null(method_of(cache, "exists")) || isTRUE(cache$exists(key))) {
    list(value = method(key))
  })
  if (!is.key_missing(hit$value)) hit
}

foreign_exists <- function(cache, key) {
  is_able <- !is.null(method_of(cache, "exists"))
  if (is_able) isTRUE(foreign_call(cache, "exists", key)) else !is.null(foreign_lookup(cache, "get", key))
}

# Each hit also tells when it `expires`, if the cache does.
foreign_get_many <- function(cache, keys) {
  since <- if (!is.null(method_of(cache, "key_info"))) as.double(Sys.time())
  hits <- if (length(keys) > 1L && has_argument(method_of(cache, "mget"), "missing")) {
    lapply(unname(unwatched(cache$mget(keys, missing = absent))), as_hit)[seq_along(keys)]
  } else {
    lapply(keys, foreign_lookup, cache = cache, name = "get")
  }
  for (at in which(!is.null(since) & lengths(hits) > 0L)) hits[[at]]$expires <- expiry_since(cache, keys[[at]], since)
  hits
}

# It is 0 if the entry is no longer the one that was there at the time `since`.
expiry_since <- function(cache, key, since) {
  info <- foreign_call(cache, "key_info", key)
  written <- as.double(info$written)
  if (is.null(info) || isTRUE(written > since && written <= as.double(Sys.time()))) 0 else as.double(info$expires)
}

# The method is `set` or `set_if_absent`. The value comes in a list. Tells whether it was stored.
foreign_set <- function(cache, name, key, boxed, seconds) {
  write <- method_of(cache, name)
  result <- unwatched(if (is.finite(seconds)) write(key, boxed[[1L]], ttl = seconds) else write(key, boxed[[1L]]))
  name == "set" || isTRUE(result)
}

# Calls `key_info` or `entries`, and gives plain columns of one length.
foreign_columns <- function(cache, name, key) {
  rows <- foreign_call(cache, name, key)
  keys <- as.character(rows$key)
  numbers <- c("size", "written", "used", "expires", "cost")
  c(list(key = keys), sapply(numbers, simplify = FALSE, function(column) {
    rep_len(as.double(rows[[column]] %||% NA), length(keys))
  }))
}

# Runs `code` unless another process stores the key first, and gives that hit instead. The cache's `get_or_set` only
# serves as the lock, since it would store whatever it got.
under_foreign_lock <- function(cache, key, timeout, code) {
  callCC(function(leave) list(value = cache$get_or_set(key, leave(code), timeout = timeout)))
}

# Two reads from a file give equal environments, but not identical ones.
is_same_value <- function(one, other) {
  identical(list(one), list(other)) || identical(serialize(list(one), NULL), serialize(list(other), NULL))
}
