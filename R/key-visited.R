# The objects that one walk has visited.

new_visited <- function() {
  list2env(list(count = 0L), parent = emptyenv())
}

# `NULL` the first time, and then a mark with the number of that time. This is what ends a cycle.
seen_before <- function(visited, owner, part) {
  id <- paste(c(rlang::obj_address(owner), part), collapse = " ")
  if (!is.null(visited[[id]])) {
    return(structure(list(visited[[id]]$number), class = "cachers_seen"))
  }
  visited$count <- visited$count + 1L
  # The owner is kept, so that nothing else gets its address.
  visited[[id]] <- list(number = visited$count, owner = owner)
  NULL
}
