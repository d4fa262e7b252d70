# Writing the entry of a cached function to its cache.

# Where and how this call's result is to be stored.
storage_for <- function(state, request) {
  memo <- request$memo
  if (is.null(memo$storage)) memo$storage <- new_storage(state)
  storage <- memo$storage
  if (request$action == "refresh" || state$is_foreign || state$is_failing) storage$site["handle"] <- list(NULL)
  if (request$action == "refresh") {
    set_failing(state, FALSE)
    storage$request$timeout <- 0
    storage$site$stale_source <- NULL
  }
  storage
}

new_storage <- function(state) {
  leaves <- leaves_of(state$cache)
  max_age <- max(vapply(leaves, max_age_of, 0))
  is_memory <- vapply(leaves, inherits, NA, "cache_mem")
  storage <- list(
    site = site_of(state$cache), max_age = max_age, expires = max_age < Inf || !is.null(state$ttl),
    memory_layers = leaves[is_memory], serializes = !all(is_memory),
    request = c(
      new_request(with_terms(state$ttl, owner = state$owner), 60, state$stale, keeping_entries(state$keep)),
      list(may_recur = TRUE, on_failure = function(error) note_failure(state, error))
    )
  )
  if (!storage$expires && is.null(c(state$keep, state$pack))) storage$plain_store <- plain_store_of(state$cache)
  write <- storage$site$write
  storage$site$write <- function(key, boxed, ttl) write_entry(boxed[[1L]], key, ttl, state, storage, write)
  storage
}

# The shortcut in Rust can write to a memory cache that runs none of the user's code, and learns no costs.
plain_store_of <- function(cache) {
  frame <- if (inherits(cache, "cache_mem")) frame_of(cache)
  settings <- frame$given
  if (is.null(settings$size_fn) && !isTRUE(settings$copy) && !identical(settings$evict, "cost")) frame$handle
}

keeping_entries <- function(keep) {
  if (!is.null(keep)) function(entry) keep(entry$value)
}

max_age_of <- function(leaf) {
  info <- method_of(leaf, "info")
  max_age <- if (!is.null(info)) tryCatch(info()$max_age, error = function(error) NULL)
  if (is_plain_number(max_age)) max_age else Inf
}

# When an entry that is written now expires at the latest.
own_deadline <- function(state, storage) {
  as.double(Sys.time()) + min(seconds_from_now(state$ttl), storage$max_age)
}

# Tells whether the store that others look in has taken it.
write_entry <- function(entry, key, ttl, state, storage, write) {
  if (!is.null(state$pack)) entry <- packed_entry(entry, state)
  contents <- .Call(C_contents_of, entry$value)
  if (!is.null(contents)) entry <- with_contents(entry, contents, state)
  if (state$shares_values) entry <- with_own_value(entry, key, state, is.null(contents) || contents$is_copyable)
  if (storage$expires) entry$needs$deadline <- min(entry$needs$deadline, own_deadline(state, storage))
  if (state$is_foreign) {
    entry$owner <- state$owner
    entry$expires <- min(entry$needs$deadline, Inf)
    ttl <- NULL
  }
  if (storage$serializes && !is.null(entry$needs$pointer)) {
    return(write_to_memory(entry, key, ttl, state, storage$memory_layers))
  }
  # One warning has said that the cache is out of order.
  !state$is_failing && write(key, list(entry), ttl)
}

packed_entry <- function(entry, state) {
  entry["value"] <- list(state$pack(entry$value))
  entry$is_mutable <- if (!is.null(mutable_parts(entry$value))) TRUE
  if (!is.null(state$unpack)) entry$is_packed <- TRUE
  entry
}

with_contents <- function(entry, contents, state) {
  needs <- entry$needs
  if (length(contents$classes) > 0L) needs$packages <- packages_of_classes(contents$classes)
  if (!identical(state$pack, identity)) needs$pointer <- contents$pointer
  entry["needs"] <- list(if (length(needs) > 0L) needs)
  entry
}

write_to_memory <- function(entry, key, ttl, state, layers) {
  problem <- list(reason = "pointer", subject = "a pointer")
  if (length(layers) == 0L) {
    note_uncached(state, problem, list(key = key))
  } else {
    text <- sprintf("This call of %s is only cached in memory. %s", function_label(state), uncached_reason(problem))
    inform_once(state, "uncached", text)
  }
  # An older result must not come back once this one has left memory.
  if (!is.null(method_of(state$cache, "remove"))) remove_entry(state$cache, key)
  for (layer in layers) if (!inherits(layer, "cache_readonly")) layer_set(layer, key, entry, ttl)
  FALSE
}
