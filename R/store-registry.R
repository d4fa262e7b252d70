# Caches that this process may have to find again, each under a label.

# A server cannot be opened from what an entry says of it.
remember_home <- function(cache) {
  handle <- environment(cache$exists)$handle
  remember_handle(cache_key(.Call(C_home_of, handle)$place), handle)
}

# This does not keep the cache alive.
remember_handle <- function(label, handle) {
  id <- paste(label, rlang::obj_address(handle))
  reference <- session$handles$get(id)
  if (is.null(reference) || is.null(rlang::wref_key(reference))) {
    if (session$handles$size() > 2L * session$handles_kept + 100L) session$handles_kept <- drop_dead(session$handles)
    session$handles$set(id, rlang::new_weakref(handle))
  }
}

remembered_handles <- function(label) {
  ids <- session$handles$keys()
  Filter(Negate(is.null), lapply(session$handles$mget(ids[startsWith(ids, paste0(label, " "))]), rlang::wref_key))
}
