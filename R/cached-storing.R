# Writing the entry of a cached function to its cache.

# Where and how this call's result is to be stored.
storage_for <- function(state, request) {
  memo <- request$memo
  if (is.null(memo$storage)) memo$storage <- new_storage(state, memo$handle)
  storage <- memo$storage
  if (request$action == "refresh" || state$is_foreign || state$is_failing) {
    storage$request[c("skips_claim", "stale")] <- list(TRUE, 0)
  }
  if (request$action == "refresh") {
    set_failing(state, FALSE)
    storage$request$timeout <- 0
  }
  storage
}

new_storage <- function(state, handle) {
  leaves <- leaves_of(state$cache)
  max_age <- max(vapply(leaves, max_age_of, 0))
  expires <- max_age < Inf || !is.null(state$ttl)
  is_memory <- vapply(leaves, inherits, NA, "cache_mem")
  request <- new_request(state$ttl, 60, state$stale, NULL)
  request$metadata$owner <- state$owner
  list(
    handle = handle, ignores_files = isFALSE(state$files), max_age = max_age, expires = expires,
    memory_layers = leaves[is_memory], serializes = !all(is_memory),
    is_plain = !expires && is.null(c(state$keep, state$pack, state$ignore)) && is_plain_memory(state),
    request = c(request, may_recur = TRUE, on_failure = function(error) note_failure(state, error))
  )
}

# The shortcut in Rust can write to a memory cache that runs none of the user's code, and learns no costs.
is_plain_memory <- function(state) {
  if (state$is_foreign || !inherits(state$cache, "cache_mem")) {
    return(FALSE)
  }
  settings <- state$cache$info()
  is.null(settings$size_fn) && !isTRUE(settings$copy) && settings$evict != "cost"
}

max_age_of <- function(leaf) {
  info <- method_of(leaf, "info")
  max_age <- if (!is.null(info)) tryCatch(info()$max_age, error = function(error) NULL)
  if (is_plain_number(max_age)) max_age else Inf
}

# When an entry that is written now expires at the latest.
own_deadline <- function(state, storage) {
  min(deadline_of(state$ttl), as.double(Sys.time()) + storage$max_age)
}

deadline_of <- function(ttl) {
  if (is.object(ttl)) as.double(check_ttl(ttl)) else as.double(Sys.time()) + (ttl %||% Inf)
}

# Tells whether the store that others look in has taken it.
write_entry <- function(entry, metadata, miss) {
  state <- miss$state
  storage <- miss$storage
  key <- miss$lookup$key$key
  if (!is.null(state$keep) && !is_kept(state$keep, entry)) {
    return(FALSE)
  }
  if (!is.null(entry$needs$deadline)) metadata$deadline <- entry$needs$deadline
  entry <- storable_entry(entry, key, miss)
  if (!is.null(entry$needs$problem)) {
    note_uncached(state, entry$needs$problem, miss$lookup$key)
    return(FALSE)
  }
  # An older result for the same caller must not come back if another caller's takes this place.
  if (has_variants(entry)) remove_quietly(state, variant_key(key, entry$needs))
  if (state$is_foreign) {
    entry$owner <- state$owner
    entry$expires <- min(entry$needs$deadline, Inf)
    metadata <- NULL
  }
  if (storage$serializes && !is.null(entry$needs$pointer)) {
    return(write_to_memory(entry, key, metadata, state, storage$memory_layers))
  }
  # One warning has said that the cache is out of order.
  !state$is_failing && offer(storage$handle, key, entry, metadata, isTRUE(miss$may_be_deep))
}

# When R runs out of stack, only `tryCatch()` sees the error, and that is too slow for every write.
offer <- function(handle, key, entry, metadata, may_be_deep) {
  if (!may_be_deep) {
    return(.Call(C_offer, handle, key, entry, metadata))
  }
  tryCatch(.Call(C_offer, handle, key, entry, metadata), stackOverflowError = function(error) {
    raise("value", "It is nested too deeply.")
  })
}

remove_quietly <- function(state, key) {
  if (!state$is_failing && !is.null(method_of(state$cache, "remove"))) .Call(C_remove, memo_of(state)$handle, key)
}

storable_entry <- function(entry, key, miss) {
  state <- miss$state
  storage <- miss$storage
  entry$is_private <- NULL
  if (!is.null(state$pack)) entry <- packed_entry(entry, state)
  contents <- .Call(C_contents_of, entry$value)
  if (isTRUE(contents$has_environment) || !is.null(state$ignore)) {
    entry <- detached_entry(entry, miss)
    contents <- .Call(C_contents_of, entry$value)
  }
  if (storage$serializes && "spec_tbl_df" %in% unlist(contents$classes)) entry$value <- with_problems(entry$value)
  if (!is.null(contents)) entry <- with_contents(entry, contents, state)
  miss$may_be_deep <- isFALSE(contents$is_copyable)
  if (state$shares_values) entry <- with_own_value(entry, key, state, !miss$may_be_deep)
  if (storage$expires) entry$needs$deadline <- min(entry$needs$deadline, own_deadline(state, storage))
  entry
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

write_to_memory <- function(entry, key, metadata, state, layers) {
  problem <- list(reason = "pointer", subject = "a pointer")
  if (length(layers) == 0L) {
    note_uncached(state, problem, list(key = key))
  } else {
    text <- sprintf("This call of %s is only cached in memory. %s", function_label(state), uncached_reason(problem))
    inform_once(state, "uncached", text)
  }
  # An older result must not come back once this one has left memory.
  remove_quietly(state, key)
  for (layer in layers) .Call(C_offer, handle_of(layer), key, entry, metadata)
  FALSE
}
