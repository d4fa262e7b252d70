# Finding a cache again from what an entry says of it, since no entry may hold a cache or its credentials.
#
# A cache's *home* is the layer that keeps its logs: `cache/sources.rs`.

# Gives its `handle`, a hash for its `place`, whether it `is_shared`, and for a directory, the `folder` to open.
cache_home <- function(cache, handle = handle_of(cache)) {
  home <- .Call(C_home_of, handle)
  leaves <- leaves_of(cache)
  lowest <- leaves[[length(leaves)]]
  is_folder <- home$is_shared && inherits(lowest, c("cache_disk", "cache_readonly")) && !is.null(lowest$info()$dir)
  list(
    handle = handle, place = cache_key(home$place), is_shared = home$is_shared,
    folder = if (is_folder) lowest$info()[c("dir", "extension")]
  )
}

# `NULL` if this process has no such cache. Only a directory can be opened without the user's help.
handle_at <- function(place, folder) {
  handles <- remembered_handles(place)
  if (length(handles) > 0L) handles[[1L]] else if (!is.null(folder) && dir.exists(folder$dir)) reopened(place, folder)
}

reopened <- function(place, folder) {
  handle <- tryCatch(
    own_handle(cache_disk(folder$dir, extension = folder$extension)), cachers_error = function(error) NULL
  )
  if (!is.null(handle)) remember_handle(place, handle)
  handle
}
