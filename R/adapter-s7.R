# S7. A class is a function, whose code counts as any other's does.

adapter_s7 <- function() {
  list(names = list(generic_class = "S7_generic", incidental_part = "S7_class"))
}

# The user's methods for a package's S7 generic. Its table has a level for each argument.
read_methods <- function(generic) {
  is_users <- function(entry) {
    if (is.function(entry)) is.null(package_of(topenv(environment(entry)))) else length(entry) > 0L
  }
  methods_in <- function(table) {
    entries <- lapply(by_name(as.list(table)), function(entry) if (is.environment(entry)) methods_in(entry) else entry)
    Filter(is_users, entries)
  }
  list(methods_in(attr(generic, "methods")))
}
