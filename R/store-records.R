# The *records* that cachers keeps in a cache for itself. Stored: their names.

record_name <- function(kind, id) {
  paste0("_cachers-record-", kind, "-", id)
}

# The log of a tag. No tag's text is stored, since it may be an argument's value.
tag_records <- function(tags) {
  record_name("tag", vapply(tags, cache_key, "", USE.NAMES = FALSE))
}

# This log changes with each of them.
any_tag_record <- "_cachers-record-tag-any"

# The log of what has been thrown out of a cached function.
calls_record <- function(owner) {
  record_name("calls", sprintf("%07x", as.integer(owner)))
}

# Its name, and its last stored call.
function_record <- function(owner) {
  record_name("function", sprintf("%07x", as.integer(owner)))
}

# The names of the cached functions with these numbers. 0 stands for none.
function_names_in <- function(handle, owners) {
  name_of <- function(owner) {
    name <- .Call(C_read_record, handle, function_record(owner))$name %||% session$names[[function_record(owner)]]
    name %||% unnamed_function(owner)
  }
  distinct <- setdiff(owners, 0)
  vapply(distinct, name_of, "")[match(owners, distinct)]
}

unnamed_function <- function(owner) {
  sprintf("<function %07x>", as.integer(owner))
}
