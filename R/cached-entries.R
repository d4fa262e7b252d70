# The entries that a cached function has in its cache.

code_prefix <- function(state) {
  paste0(substr(prepared_call(state)$code$key, 1L, 12L), "-")
}

# As `entries()`, with a row for each layer's copy, the lowest first. Stale entries are there too. With a `name`, so are
# those of other functions that go by it.
own_entries <- function(state, name = NULL) {
  prefix <- code_prefix(state)
  by_leaf <- lapply(rev(leaves_of(state$cache)), function(leaf) {
    if (is_writable_store(leaf)) {
      listing <- .Call(C_all_entries, own_handle(leaf))
      is_own <- listing$owner == state$owner | startsWith(listing$columns$key, prefix)
      if (!is.null(name)) is_own <- is_own | function_names_in(memo_of(state)$handle, listing$owner) %in% name
      rows_at(listing$columns, is_own)
    } else if (!inherits(leaf, "cache_readonly")) {
      foreign_entries(leaf, state$owner, prefix)
    }
  })
  columns <- do.call(Map, c(list(c, no_entries), Filter(Negate(is.null), by_leaf)))
  list2DF(with_times(columns))
}

no_entries <- list(
  key = character(), size = double(), written = double(), used = double(), expires = double(), cost = double()
)

# Only the entries themselves tell who wrote them.
foreign_entries <- function(cache, owner, prefix) {
  keys <- grep(entry_key_pattern, .Call(C_keys, handle_of(cache)), value = TRUE)
  notes <- lapply(keys, function(key) as.list(foreign_lookup(cache, "get", key)$value)[c("owner", "expires")])
  is_own <- startsWith(keys, prefix) | vapply(notes, function(note) identical(note$owner, owner), NA)
  known <- list(key = keys[is_own], expires = vapply(notes[is_own], function(note) note$expires %||% Inf, 0))
  replace(lapply(no_entries, function(column) rep(NA_real_, sum(is_own))), names(known), known)
}
