# Keeps one process from copying an old value into a shared layer while another changes that key.
#
# Writers hold a lock on the key through all the layers. A reader copies into a shared layer only if it
# has held the lock since before it read. The locks are claims in one of the stores. Keys share a few
# of them, so that `reset()` can take them all.

lock_names <- paste0("_cachers-layers-", 0:15)

# A holder that takes longer has been suspended. Going on without the lock beats hanging.
lock_patience <- 10

locks_for <- function(keys) {
  lock_names[vapply(keys, function(key) sum(as.integer(charToRaw(key))) %% 16L + 1L, 0L, USE.NAMES = FALSE)]
}

# Gives the names of the locks that it took, for `unlock_keys()`. `NULL` for `keys` means all.
lock_keys <- function(stack, keys, patience = lock_patience) {
  keeper <- plan_of(stack)$keeper
  if (is.null(keeper)) {
    return(NULL)
  }
  # A `write_fn` or a nested stack may come back here while this process has the lock.
  wanted <- setdiff(if (is.null(keys)) lock_names else intersect(lock_names, locks_for(keys)), held_locks(keeper))
  taken <- character()
  on.exit(unlock_keys(stack, taken))
  deadline <- proc.time()[["elapsed"]] + patience
  for (name in wanted) {
    if (await_lock(keeper$handle, name, deadline)) {
      taken <- c(taken, name)
      session$locks <- c(session$locks, list(list(Sys.getpid(), keeper$place, name)))
    }
  }
  on.exit()
  taken
}

await_lock <- function(handle, name, deadline) {
  repeat {
    # A store that is out of order will say so when it is written.
    is_ours <- tryCatch(.Call(C_claim, handle, name), cachers_error = function(error) NA)
    if (!isFALSE(is_ours) || proc.time()[["elapsed"]] >= deadline) {
      return(isTRUE(is_ours))
    }
    wait_for_others(0.001)
  }
}

unlock_keys <- function(stack, names) {
  for (name in names) {
    lock <- list(Sys.getpid(), stack$plan$keeper$place, name)
    session$locks <- Filter(function(other) !identical(other, lock), session$locks)
    .Call(C_release, stack$plan$keeper$handle, name, NULL)
  }
}

held_locks <- function(keeper) {
  here <- list(Sys.getpid(), keeper$place)
  vapply(Filter(function(lock) identical(lock[1:2], here), session$locks), `[[`, "", 3L)
}

with_keys_locked <- function(stack, keys, code) {
  supersede_pending(keys, function(pending) identical(pending$site$place, stack))
  held <- lock_keys(stack, keys)
  on.exit(unlock_keys(stack, held))
  code
}

# Whether a reader that holds the locks `held` may copy each key into shared layers.
may_share <- function(stack, keys, held) {
  is.null(stack$plan$keeper) | locks_for(keys) %in% held
}

# Some stacks have no store to keep a lock in, and a writer does not wait for one for ever.
is_unguarded <- function(stack, started) {
  is.null(stack$plan$keeper) || .Call(C_work_time, started) > lock_patience / 2
}
