# The error for a part that `cache_key()` cannot see into, with the way to it.

stop_unhashable <- function(boxed, trail) {
  what <- switch(typeof(boxed[[1L]]),
    externalptr = "an external pointer",
    weakref = "a weak reference",
    paste0("a ", if (is.object(boxed[[1L]])) utils::tail(class(boxed[[1L]]), 1L) else typeof(boxed[[1L]]))
  )
  raise("value", sprintf(
    "Can't make a key from `%s`: it is %s, and what it stands for can't be seen.", printable(path_to(trail)), what
  ))
}

# R code for the end of a trail of `list(owner, part)`, as the walk gives it.
path_to <- function(trail) {
  trail <- lapply(trail, `names<-`, c("owner", "part"))
  path <- paste0("..", trail[[1L]]$part)
  # The object whose insides the next step picks from.
  opened <- NULL
  for (step in trail[-1L]) {
    part <- step$part
    if (is.null(part)) {
      opened <- step
      next
    }
    path <- if (!is.null(opened)) {
      path_inside(path, opened$owner, part)
    } else if (is.character(part)) {
      path_to_attribute(path, step$owner, part)
    } else {
      name <- attr(step$owner, "names", exact = TRUE)[part]
      if (is_string(name) && nzchar(name)) paste0(path, "$", as_code(name)) else sprintf("%s[[%.0f]]", path, part)
    }
    opened <- NULL
  }
  path
}

path_inside <- function(path, owner, part) {
  accessor <- if (inherits(owner, known("keyed_class"))) {
    NA
  } else if (is.function(owner)) {
    c("formals", "body", "environment")[[part]]
  } else {
    c(NA, "parent.env", NA)[[part]]
  }
  if (is.na(accessor)) path else paste0(accessor, "(", path, ")")
}

path_to_attribute <- function(path, owner, name) {
  if (name == ".xData") {
    path
  } else if (name == ".Environment") {
    paste0("environment(", path, ")")
  } else if (isS4(owner)) {
    paste0(path, "@", as_code(name))
  } else {
    paste0("attr(", path, ", ", quoted(name), ")")
  }
}

as_code <- function(name) {
  if (identical(make.names(printable(name)), name)) name else quoted(name)
}
