# What `cached()` knows of readr's tables.

# They keep their parsing problems behind a pointer, which storage would kill. `readr::problems()` also takes a table.
with_problems <- function(value, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L) {
    return(value)
  }
  if (typeof(attr(value, "problems", exact = TRUE)) == "externalptr") {
    return(`attr<-`(value, "problems", tryCatch(vroom::problems(value), error = function(error) NULL)))
  }
  elements <- lapply(unclass(value), with_problems, depth + 1L)
  is_same <- all(mapply(rlang::is_reference, elements, unclass(value)))
  if (is_same) value else `attributes<-`(elements, attributes(value))
}
