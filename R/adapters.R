# An *adapter* has all that `cached()` and keys know about another package. It is a function named `adapter_<package>`
# in a file of that name, which gives a list with any of these. "By class" means a named list of functions.
#
#   names            its rows for the table in `known-names.R`
#   keys             by class, `function(x)`: what `cache_key()` counts in the object's place. That is a list, `NULL` if
#                    the object only has the class's name, or `FALSE` if its state is hidden.
#   views            by class, `function(x, is_whole, visited)`: the same for `cached()`, where that differs. It may
#                    also give the reason why calls cannot be cached. `is_whole` is true for an argument.
#   wrappers         by class, `function(x)`: the function inside
#   refusals         by class, `function(x)`: the problem with a result that holds the object, or `NULL`
#   before_storing   by class, `function(value)`: readies a result that holds such an object for serializing
#   paths            by class, `function(x)`: the file behind the object, and then its journal
#   settings         by the function that reads a setting: `read(name, is_isolated)`, and `all()` if they can be listed
#   file_notes       by package and function, as in `watch-files.R`
#   probes           the same, for a call by any code
#   named_settings   by the name of an object: the reader of a setting that code which names it may read
#   listers          by function, as in `dependency-listings.R`
#   reasons          the texts for its problems, as in `cached-messages.R`

parts_of_adapters <- c(
  "keys", "views", "wrappers", "refusals", "before_storing", "paths", "settings", "file_notes", "probes",
  "named_settings", "listers", "reasons"
)

# Puts each part of all the adapters together in `session`.
load_adapters <- function() {
  adapters <- lapply(unname(defined_as("adapter_")), function(adapter) adapter())
  merged <- function(part) do.call(c, lapply(adapters, `[[`, part))
  for (part in parts_of_adapters) session[[part]] <- merged(part)
  rows <- c(known_names, merged("names"), file_function_names(session$file_notes), list(
    keyed_class = names(session$keys), viewed_class = c("cachers_view", names(session$views), names(session$keys))
  ))
  session$known <- lapply(split(rows, names(rows)), function(row) unique(as.character(unlist(row))))
}
