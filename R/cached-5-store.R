# Step 5: writing the entry to the cache.
#
# Stored: `list(value, visible, needs)`, and after those any of `warnings`, `is_async`, `is_mutable`, `is_packed`, and
# in a cache that is not ours, `owner` and `expires`. `dependencies.R` describes the needs.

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
    storage$is_plain <- FALSE
  }
  storage
}

new_storage <- function(state, handle) {
  leaves <- leaves_of(state$cache)
  max_age <- max(vapply(leaves, limit_of, 0, "max_age"))
  is_local <- vapply(leaves, inherits, NA, c("cache_mem", "cache_disk"))
  expires <- max_age < Inf || !is.null(state$ttl)
  is_memory <- vapply(leaves, inherits, NA, "cache_mem")
  request <- new_request(state$ttl, 60, state$stale, NULL)
  request$metadata$owner <- state$owner
  request$ttl_of <- NULL
  list(
    handle = handle, is_shared = .Call(C_home_of, handle)$is_shared, ignores_files = !state$files,
    max_age = max_age, expires = expires,
    max_size = if (all(is_local)) max(vapply(leaves, limit_of, 0, "max_size")) else Inf,
    memory_layers = leaves[is_memory], serializes = !all(is_memory),
    is_plain = !expires && is.null(c(state$keep, state$pack, state$ignore)) && is_plain_memory(state),
    request = c(request, list(
      may_recur = TRUE, on_failure = function(error) note_failure(state, error),
      subject = function() function_label(state)
    ))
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

limit_of <- function(leaf, name) {
  info <- method_of(leaf, "info")
  limit <- if (!is.null(info)) tryCatch(info()[[name]], error = function(error) NULL)
  if (is_plain_number(limit)) as.double(limit) else Inf
}

# When an entry that is written now expires at the latest.
own_deadline <- function(ttl, storage) {
  min(deadline_of(ttl), as.double(Sys.time()) + storage$max_age)
}

# Tells whether the store that others look in has taken it.
write_entry <- function(entry, metadata, miss) {
  state <- miss$state
  if ((!is.null(state$keep) && !is_kept(state$keep, entry)) || is_overtaken(miss, entry)) {
    return(FALSE)
  }
  metadata$cost <- miss$cost
  metadata$ttl <- miss$ttl <- ttl_for(state$ttl, entry$value)
  if (is.function(state$ttl)) add_deadline(deadline_of(miss$ttl))
  if (!is.null(entry$needs$deadline)) metadata$deadline <- entry$needs$deadline
  entry <- storable_entry(entry, miss$lookup$key$key, miss)
  is.null(miss$problem) && place_entry(entry, metadata, miss)
}

place_entry <- function(entry, metadata, miss) {
  state <- miss$state
  storage <- miss$storage
  key <- miss$lookup$key$key
  # An older result for the same caller must not come back if another caller's takes this place.
  facts <- varying_facts(entry)
  if (length(facts) > 0L) remove_quietly(state, variant_key(key, facts))
  if (state$is_foreign) {
    entry$owner <- state$owner
    entry$expires <- min(entry$needs$deadline, Inf)
    metadata <- NULL
  }
  if (storage$serializes && !is.null(entry$needs$pointer)) {
    write_to_memory(entry, key, metadata, state, storage$memory_layers)
    settle_write(miss, key)
    return(FALSE)
  }
  # One warning has said that the cache is out of order.
  is_stored <- !state$is_failing && offer(storage$handle, key, entry, metadata, isTRUE(miss$may_be_deep))
  miss$problem <- lost_at_once(key, entry, miss, is_stored)
  miss$deadline <- entry$needs$deadline
  is_stored && settle_write(miss, key)
}

# A server warns of a value that is too large. A cache in memory or on disk takes it, and drops it again.
lost_at_once <- function(key, entry, miss, is_stored) {
  state <- miss$state
  if (!is.null(miss$ttl) && deadline_of(miss$ttl) + state$stale <= as.double(Sys.time())) {
    list(reason = "expired", subject = "`ttl`")
  } else if (is_stored && is_dropped(key, entry, miss$storage)) {
    list(reason = "too_large", subject = "`max_size`")
  }
}

# Another process, or eviction by cost, may have removed a small value. Files are compressed, and functions hide bytes.
is_dropped <- function(key, entry, storage) {
  storage$max_size < Inf && min(entry$needs$deadline, Inf) > as.double(Sys.time()) &&
    !.Call(C_exists, storage$handle, key) && .Call(C_deep_size, list(entry)) > storage$max_size / 2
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
  if (!is.null(state$ignore) || .Call(C_has_environment, entry$value)) entry <- detached_entry(entry, miss)
  contents <- .Call(C_contents_of, entry$value)
  if (!is.null(contents)) entry <- with_contents(entry, contents, miss)
  miss$may_be_deep <- isFALSE(contents$is_copyable)
  if (state$shares_values) entry <- with_own_value(entry, key, state, !miss$may_be_deep)
  if (storage$expires) entry$needs$deadline <- min(entry$needs$deadline, own_deadline(miss$ttl, storage))
  with_fact(entry, "terms", terms_fact(state, miss$ttl))
}

packed_entry <- function(entry, state) {
  entry["value"] <- list(state$pack(entry$value))
  entry$is_mutable <- if (!is.null(mutable_parts(entry$value))) TRUE
  if (!is.null(state$unpack)) entry$is_packed <- TRUE
  entry
}

with_contents <- function(entry, contents, miss) {
  classes <- if (miss$storage$serializes) intersect(names(session$before_storing), unlist(contents$classes))
  for (ready in session$before_storing[classes]) entry["value"] <- list(ready(entry$value))
  for (kind in names(session$steps$record_result)) {
    entry <- with_fact(entry, kind, session$steps$record_result[[kind]](contents, miss$state, entry$value))
  }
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
}

# An environment in a condition may lead to all the function's variables, and so may the calls in a backtrace.
storable_condition <- function(condition) {
  fields <- unclass(condition)
  if (!is.list(fields)) {
    return(simpleWarning(conditionMessage(condition)))
  }
  fields["call"] <- list(plain_call(fields$call))
  if (length(fields) == 2L && is.character(fields$message) && !is.object(fields$message)) {
    return(`class<-`(fields, class(condition)))
  }
  if (inherits(fields$parent, "condition")) fields$parent <- storable_condition(fields$parent)
  is_kept <- vapply(fields, is_plain_value, NA) & names(fields) != "trace"
  if (!all(is_kept)) {
    # The message may be made from what is dropped.
    fields$message <- conditionMessage(condition)
    is_kept <- c(is_kept, TRUE)[seq_along(fields)] & !names(fields) %in% c("body", "footer", "parent", "use_cli_format")
  }
  structure(fields[is_kept], class = class(condition))
}

# `do.call()` puts functions and values into a call, in place of their names.
plain_call <- function(code) {
  if (is.call(code)) {
    as.call(lapply(unclass(code), plain_call))
  } else if (is.symbol(code) || is_plain_value(code)) {
    code
  } else if (!inherits(code, "srcref")) {
    as.name(sprintf("<%s>", typeof(code)))
  }
}

# data.table changes vectors in place, and gives each group's rows in the same one. The result may hold such a vector.
with_own_value <- function(entry, key, state, is_copyable) {
  is_table <- inherits(entry$value, known("table_class"))
  if (is_copyable && !is_table && may_change_in_place()) entry <- with_copied_value(entry)
  if (is.null(entry$is_mutable)) entry else unshared_entry(entry, key, state)
}

with_copied_value <- function(entry) {
  entry["value"] <- list(rlang::duplicate(entry$value))
  entry
}
