# Looking for the entry of a call in the cache.

# A hit, or `NULL`. A cache that is not ours knows no `ttl`, so there it may also be a stale entry.
find_entry <- function(state, key) {
  if (is.null(key)) {
    return(NULL)
  }
  hit <- tryCatch(.Call(C_get, memo_of(state)$handle, key), error = identity)
  if (inherits(hit, "error")) {
    return(note_failure(state, hit))
  }
  if (state$is_failing) set_failing(state, FALSE)
  age <- if (is.null(hit$value$expires)) -Inf else as.double(Sys.time()) - hit$value$expires
  if (age < 0) hit else if (age < state$stale) c(hit, is_stale = TRUE)
}

# The same, where looking is not to count as a use.
peek_entry <- function(state, key) {
  entries <- tryCatch(entries_under(state, key), error = function(error) note_failure(state, error))
  if (length(entries) > 0L) list(value = entries[[1L]])
}

is_fresh <- function(hit) {
  !is.null(hit) && is.null(hit$is_stale)
}

# A lower layer may have a newer entry, which another process has written.
usable_entry <- function(hit, state, lookup) {
  if (is_usable(hit$value, state, lookup)) {
    return(hit)
  }
  upper <- Filter(is_writable_store, utils::head(leaves_of(state$cache), -1L))
  for (leaf in upper) tryCatch(leaf$remove(lookup$key$key), error = function(error) note_failure(state, error))
  hit <- if (length(upper) > 0L) find_entry(state, lookup$key$key)
  if (!is.null(hit) && is_usable(hit$value, state, lookup)) hit
}

note_failure <- function(state, error) {
  cause <- tolerated_message(error)
  if (!state$is_failing) {
    set_failing(state, TRUE)
    caution("unavailable", paste(cause, "Going on without the cache until it works again."), error)
  }
  NULL
}

has_entry <- function(state, lookup) {
  any(vapply(entries_under(state, lookup$key$key), function(entry) is_usable(entry, state, lookup), NA))
}

# Each layer's. With caches of ours, looking does not count as a use.
entries_under <- function(state, key) {
  hits <- if (state$is_foreign) {
    list(find_entry(state, key))
  } else if (state$cache$exists(key)) {
    lapply(leaves_of(state$cache), function(leaf) .Call(C_peek, handle_of(leaf), key))
  }
  lapply(Filter(is_fresh, hits), `[[`, "value")
}

# Columns `key`, `size` and `expires`, with a row for each layer's copy. Stale entries are there too.
own_entries <- function(state) {
  prefix <- paste0(substr(prepared_call(state)$code$key, 1L, 12L), "-")
  by_leaf <- lapply(rev(leaves_of(state$cache)), function(leaf) {
    if (is_writable_store(leaf)) {
      list2DF(with_times(.Call(C_owned, own_handle(leaf), state$owner, prefix))[c("key", "size", "expires")])
    } else if (!inherits(leaf, "cache_readonly")) {
      foreign_entries(leaf, state$owner, prefix)
    }
  })
  do.call(rbind, by_leaf)
}

# Only the entries themselves tell who wrote them.
foreign_entries <- function(cache, owner, prefix) {
  keys <- grep(entry_key_pattern, .Call(C_keys, handle_of(cache)), value = TRUE)
  notes <- lapply(keys, function(key) as.list(foreign_lookup(cache, "get", key)$value)[c("owner", "expires")])
  is_own <- startsWith(keys, prefix) | vapply(notes, function(note) identical(note$owner, owner), NA)
  expires <- vapply(notes[is_own], function(note) note$expires %||% Inf, 0)
  list2DF(list(key = keys[is_own], size = rep(NA_real_, length(expires)), expires = .POSIXct(expires)))
}
