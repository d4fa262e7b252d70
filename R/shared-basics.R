# What every other file may use.

# The package's state in this process. `.onLoad()` fills it.
session <- new.env(parent = emptyenv())
namespace <- environment()

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x

# As R's own for plain vectors, in a tenth of the time. A miss calls them dozens of times.
intersect <- function(x, y) once_each(x[match(x, y, 0L) > 0L])
setdiff <- function(x, y) once_each(x[match(x, y, 0L) == 0L])
union <- function(x, y) once_each(c(x, y))
once_each <- function(x) if (length(x) > 1L) unique.default(x) else if (!is.null(x)) `names<-`(x, NULL)

is_plain_number <- function(x) {
  is.numeric(x) && length(x) == 1L && !is.na(x)
}

is_string <- function(x) {
  is.character(x) && length(x) == 1L && !is.na(x)
}

# The names that have a trait: see `known-names.R`.
known <- function(trait) {
  session$known[[trait]]
}

# The entry for the object's first class that has one, in a table of the adapters.
for_class <- function(table, x) {
  kinds <- if (is.object(x)) intersect(.class2(x), names(table))
  if (length(kinds) > 0L) table[[kinds[[1L]]]]
}

# The package's objects whose names have this start, by the rest of the name.
defined_as <- function(start) {
  names <- sort(ls(namespace, pattern = paste0("^", start), sorted = FALSE), method = "radix")
  `names<-`(mget(names, namespace), substring(names, nchar(start) + 1L))
}

# The order of their bytes, which no locale changes.
byte_order <- function(names) {
  order(enc2utf8(as.character(names)), method = "radix")
}

# For a list in an environment. With a second reference to it, R would copy the list each time.
append_to <- function(env, name, element) {
  force(element)
  elements <- env[[name]]
  if (is.null(elements)) elements <- list()
  env[[name]] <- NULL
  elements[[length(elements) + 1L]] <- element
  env[[name]] <- elements
  NULL
}

# Of a list of columns.
rows_at <- function(rows, index) {
  lapply(rows, `[`, index)
}

by_name <- function(values) {
  values[byte_order(names(values))]
}

# What this code reads or draws is no input of a cached function that is running.
unwatched <- function(code) {
  outer <- session$unwatched_depth
  on.exit(session$unwatched_depth <- outer)
  session$unwatched_depth <- session$depth
  code
}

# Native code catches an error by returning from this frame: see `recovery.c`.
escapable <- function(work) .External2(C_attempt, work)

# The bytes of C stack that are left. R may not know, as when there is no limit.
stack_room <- function() {
  stack <- Cstack_info()
  if (anyNA(stack[1:2])) 2^30 else stack[["size"]] - stack[["current"]]
}
