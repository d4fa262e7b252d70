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

# For an object that can be changed in place: the view holds as long as `look()` gives the same. Gives what it saw.
watch_view <- function(visited, look) {
  seen <- look()
  visited$checks <- c(visited$checks, inline(function() identical(look(), seen)))
  seen
}
