# The objects that one walk has visited.

new_notebook <- function() {
  list2env(list(count = 0L), parent = emptyenv())
}

# `NULL` the first time, and then a mark with the number of that time. This is what ends a cycle.
seen_before <- function(notebook, owner, part) {
  id <- paste(c(rlang::obj_address(owner), part), collapse = " ")
  if (!is.null(notebook[[id]])) {
    return(structure(list(notebook[[id]]$number), class = "cachers_seen"))
  }
  notebook$count <- notebook$count + 1L
  # The owner is kept, so that nothing else gets its address.
  notebook[[id]] <- list(number = notebook$count, owner = owner)
  NULL
}
