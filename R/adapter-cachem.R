# Caches, whether ours or cachem's, and the functions of memoise.

adapter_cachem <- function() {
  list(
    names = list(
      cache_package = "cachem", cache_variable = c("executes", "logfile_"), shared_class = "cachem",
      reference_class = "cachem", self_contained_class = "cachem", stateless_class = "cachem"
    ),
    keys = list(
      cachem = only_if(is_cache_like, function(x) list(class(x), place_of(x))),
      memoised = only_if(is.function, function(x) memoised_parts(environment(x)))
    ),
    views = list(cachem = function(x, is_whole, visited) if (is_cache_like(x)) cache_parts(x, visited)),
    wrappers = list(memoised = function(x) environment(x)$`_f`),
    refusals = list(cachem = function(x) {
      if (is_cache_like(x) && is_on_server(x)) list(reason = "shared", subject = "a cache with its credentials")
    })
  )
}

place_of <- function(cache) {
  layers <- method_of(cache, "get_caches")
  info <- method_of(cache, "info")
  if (!is.null(layers)) {
    lapply(layers(), function(layer) list(class(layer), place_of(layer)))
  } else if (!is.null(info)) {
    info <- as.list(info())
    info[intersect(c("dir", "url", "table", "endpoint", "bucket", "prefix"), names(info))]
  }
}

memoised_parts <- function(home) {
  if (binds(home, "_f")) mget(intersect(c("_f", "_additional", "_omit_args"), names(home)), home)
}

is_on_server <- function(cache) {
  any(vapply(leaves_of(cache), function(leaf) any(c("url", "table", "bucket") %in% names(place_of(leaf))), NA))
}

# A cache in memory with more entries counts by which object it is.
most_mirrored <- 100L

cache_parts <- function(cache, visited) {
  layers <- method_of(cache, "get_caches")
  place <- if (is.null(layers)) place_of(cache)
  list(class(cache), place, if (!is.null(layers)) {
    lapply(layers(), cache_parts, visited)
  } else if (!any(c("dir", "url", "bucket") %in% names(place))) {
    frame <- environment(method_of(cache, "get")) %||% baseenv()
    # Nothing says which database a table is in.
    mirror <- if (is.null(place$table)) watch_view(visited, function() mirror_of(cache, frame))
    mirror %||% token_of(frame)
  })
}

# An environment with the cache's entries, which count as fields do. So the code may fill it as it would a memo table.
mirror_of <- function(cache, frame) {
  list_keys <- method_of(cache, "keys")
  count <- (method_of(cache, "size") %||% function() Inf)()
  if (is.null(list_keys) || count > 100L * most_mirrored) {
    return(NULL)
  }
  keys <- grep(entry_key_pattern, list_keys(), invert = TRUE, value = TRUE)
  if (length(keys) > most_mirrored) {
    return(NULL)
  }
  notes <- notes_on(frame)
  mirror <- notes$mirror <- notes$mirror %||% new.env(parent = emptyenv())
  rm(list = setdiff(all_names(mirror), keys), envir = mirror)
  handle <- own_handle(cache)
  for (key in keys) {
    value <- if (is.null(handle)) cache$get(key) else .Call(C_peek, handle, key)$value
    if (!binds(mirror, key) || !identical(mirror[[key]], value)) mirror[[key]] <- value
  }
  mirror
}

# Stands for the cache of a method that is held apart from it, as in `lookup <- cache$get`.
cache_of_frame <- function(frame) {
  if (!binds(frame, "given")) {
    methods <- mget(c("get", "set", "keys", "size", "info"), frame, ifnotfound = list(NULL))
    return(if (is_cache_like(methods)) `class<-`(methods, "cachem") else list(token_of(frame)))
  }
  notes <- notes_on(frame)
  notes$cache <- notes$cache %||% `class<-`(store_methods(frame$handle, frame$given), c("cachers", "cachem"))
}
