# What `cache_dbi()` needs from a pool of the package pool, which has no public way to tell it.

pool_field <- function(pool, name) {
  private <- private_fields(pool)
  if (!is.environment(private) || !binds(private, name)) {
    raise("unsupported", paste(
      "`cache_dbi()` can't use a pool from this version of the package pool.",
      "Give `connect` a function that makes a connection instead."
    ))
  }
  private[[name]]
}

idle_in <- function(pool) {
  as.list(pool_field(pool, "freeObjects"))
}

# An environment that lasts as long as the connection is in its pool.
pool_notes <- function(connection) {
  attr(connection, "pool_metadata") %||% new.env()
}

# A pool would go on handing out dead connections until it next checks them, which may be a minute later.
have_checked_again <- function(pool) {
  for (connection in idle_in(pool)) {
    notes <- pool_notes(connection)
    notes$lastValidated <- .POSIXct(0)
  }
}
