# The methods of every cache.
#
# A saved cache keeps these closures. So whatever they call by name, routines
# included, must go on taking the same arguments in every release.

# `own` has the methods that a kind adds or replaces.
new_cache <- function(kind, methods, own = NULL) {
  if (!is.null(own)) methods[names(own)] <- own
  class(methods) <- c(kind, "cachers", "cachem")
  if (kind %in% c("cache_redis", "cache_dbi", "cache_s3")) remember_home(methods)
  methods
}

# `given` is what `info()` shows.
store_methods <- function(handle, given) {
  force(handle)
  default <- missing_default(given[["missing"]])

  list(
    get = if (is.call(default)) {
      function(key, missing = default) unbox(.Call(C_get, handle, key), missing)
    } else {
      # The common call has nothing to evaluate on a miss, and R would take longer
      # to look at the result than Rust takes to find it.
      function(key, missing) {
        if (nargs() == 1L) {
          .Call(C_get_or, handle, key, default)
        } else {
          unbox(.Call(C_get, handle, key), if (base::missing(missing)) default else missing)
        }
      }
    },
    set = function(key, value, ttl = NULL, cost = NULL) {
      # Evaluating the two defaults would take longer than counting the arguments.
      if (nargs() == 2L) {
        invisible(.Call(C_set, handle, key, value, NULL))
      } else {
        invisible(.Call(C_set_with_cost, handle, key, value, ttl, cost))
      }
    },
    exists = function(key) .Call(C_exists, handle, key),
    keys = function() .Call(C_keys, handle),
    remove = function(key) invisible(.Call(C_remove, handle, key)),
    reset = function() invisible(.Call(C_reset, handle)),
    prune = function() invisible(.Call(C_prune, handle)),
    size = function() as.integer(.Call(C_size, handle)),
    info = function() given,
    get_or_set = function(key, value, ttl = NULL, timeout = 60, stale = 0, keep = NULL) {
      request <- if (nargs() == 2L) usual_request else new_request(ttl, timeout, stale, keep)
      hit <- .Call(C_get_before_set, handle, key, request$metadata)
      # A longer hit has more to say than its value.
      if (length(hit) == 1L) hit$value else as_result(hit %||% resolve_miss(handle, key, value, request))
    },
    set_if_absent = function(key, value, ttl = NULL) .Call(C_set_if_absent, handle, key, value, ttl),
    take = function(key, missing = default) unbox(.Call(C_take, handle, key), missing),
    mget = function(keys, missing = default) store_mget(handle, keys, missing),
    mset = function(values, ttl = NULL) invisible(store_mset(handle, values, ttl)),
    key_info = function(key) store_key_info(handle, key),
    entries = function() store_entries(handle),
    stats = function(exact = TRUE) store_stats(handle, exact)
  )
}

store_mget <- function(handle, keys, missing) {
  keys <- check_key_vector(keys)
  batch <- .Call(C_mget, handle, keys)
  values <- `names<-`(batch$values, keys)
  if (length(batch$missed) > 0L) values[batch$missed] <- lapply(batch$missed, function(at) resolve_missing(missing))
  values
}

store_mset <- function(handle, values, ttl) {
  .Call(C_mset, handle, check_named_list(values), values, ttl)
}

store_key_info <- function(handle, key) {
  columns <- .Call(C_key_info, handle, key)
  if (length(columns$key) > 0L) with_times(columns)
}

store_entries <- function(handle) {
  listing <- named_listing(handle)
  list2DF(c(with_times(listing$columns), listing["fn"]))
}

named_listing <- function(handle, listing = .Call(C_entries, handle)) {
  c(listing, list(fn = function_names_in(handle, listing$owner)))
}

store_stats <- function(handle, exact = TRUE) {
  do.call(new_stats, .Call(C_stats, handle, check_flag(exact, "exact")))
}

with_times <- function(columns) {
  times <- c("written", "used", "expires")
  columns[times] <- lapply(columns[times], .POSIXct)
  columns
}

new_stats <- function(hits, misses, sets, evictions, expirations, errors, n, bytes, seconds_saved = NA) {
  list(
    hits = hits, misses = misses, hit_rate = if (hits + misses > 0) hits / (hits + misses) else NA_real_,
    sets = sets, evictions = evictions, expirations = expirations, errors = errors,
    n = as.integer(n), bytes = bytes, seconds_saved = seconds_saved
  )
}

# The finalizer is an R function, which fails cleanly if our library has been unloaded.
close_when_collected <- function(engine, also_at_exit) {
  reg.finalizer(engine, close_engine, also_at_exit)
}

# If the package has been unloaded, its library may be gone too.
close_engine <- function(engine) {
  if (session$is_loaded) .Call(C_close, engine) else try(.Call(C_close, engine), silent = TRUE)
}
