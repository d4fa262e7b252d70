# Reading what can change while no variable does. Rust calls these at each call of a cached function that
# depends on such a thing. Each gives the value in a list.

# Counts as `key_proxy()` would have the object count, with the values that were read just now.
as_view <- function(kind, parts) {
  `class<-`(list(kind, parts), "cachers_view")
}

# `paths` are the fields that the code reads, each a vector of names. An empty one stands for all of the object.
read_changing <- function(x, paths, is_isolated) {
  if (inherits(x, "reactiveExpr")) {
    return(list(as_view("reactiveExpr", reactive_parts(x, is_isolated))))
  }
  if (inherits(x, "hashtab")) {
    return(list(x))
  }
  list(reactively(if (all(lengths(paths) > 0L)) read_fields(x, paths) else read_all(x), is_isolated))
}

read_fields <- function(x, paths) {
  if (!is_session(x)) paths <- lapply(paths, `[[`, 1L)
  is_method <- function(path) is_output_member(path[[1L]]) || unobserved(is.function(x[[path[[1L]]]]))
  are_methods <- if (is_session(x)) vapply(paths, is_method, NA)
  if (any(are_methods)) paths <- paths[!are_methods]
  fields <- lapply(paths, read_path, x)
  names(fields) <- vapply(paths, paste, "", collapse = "$")
  if (length(fields) > 1L) fields <- by_name(fields[!duplicated(names(fields))])
  # A session's method can reach all of it.
  if (any(are_methods)) c(fields, list(read_all(x))) else fields
}

# Goes as far as there are fields. A method of the object at the end may read any of its others.
read_path <- function(path, x) {
  for (name in path) {
    if (!is.environment(x) && !inherits(x, "reactivevalues")) break
    field <- x[[name]]
    if (is.environment(x) && is.function(field) && !inherits(field, "reactive")) break
    x <- field
  }
  if (inherits(x, c("reactivevalues", "reactiveVal"))) read_all(x) else x
}

read_all <- function(x) {
  if (is_observed_session(x)) {
    return(as_view("session", observed_session_parts(x)))
  }
  kind <- class(x)[class(x) %in% changing_classes][[1L]]
  parts <- key_proxies[[kind]](x)
  if (is_session(x)) parts$input <- read_all(parts$input)
  as_view(kind, parts)
}

# Reading all of it would make Shiny run an observer again for a value that the code only writes or isolates.
is_unsafe_to_read <- function(x, isolates, assigns_fields) {
  is_writable <- inherits(x, "reactiveVal") || (inherits(x, "reactivevalues") && !isTRUE(.subset2(x, "readonly")))
  !inherits(x, "hashtab") && !is_observed_session(x) && (isolates || (assigns_fields && is_writable))
}

# The session of `getDefaultReactiveDomain()`, for `code_key()`. `fields` are all the names that the code has after
# a `$`.
read_domain <- function(fields, is_isolated) {
  domain <- if (session$is_in_code_key) current_session()
  if (is.null(domain)) {
    return(list(NULL))
  }
  paths <- as.list(c("token", "userData", intersect(c("user", "groups", "input", "clientData"), fields)))
  list(list(domain$ns(""), reactively(read_fields(domain, paths), is_isolated)))
}

# One that fails counts by its error, and only fails a call that reads it.
read_active <- function(name, env, is_isolated) {
  read <- function() .subset2(env, name)
  tryCatch(
    list(if (is_isolated) shiny::isolate(read()) else read()),
    error = function(error) list(list(class(error), conditionMessage(error)))
  )
}

read_setting <- function(reader, name, is_isolated) {
  has_shiny <- isNamespaceLoaded("shiny")
  list(switch(reader,
    getOption = , options = , peek_option = getOption(name),
    Sys.getenv = Sys.getenv(name, NA),
    Sys.getlocale = Sys.getlocale(),
    getShinyOption = if (has_shiny) shiny::getShinyOption(name),
    getQueryString = , getUrlHash = if (has_shiny) read_address(is_isolated),
    compiled_routine(name)
  ))
}

read_address <- function(is_isolated) {
  client <- shiny::getDefaultReactiveDomain()$clientData
  reactively(list(client$url_search, client$url_hash), is_isolated)
}

# For `.C("name")`. A package's routine counts by the package.
compiled_routine <- function(name) {
  path <- tryCatch(getNativeSymbolInfo(name)$dll[["path"]], error = function(error) NULL)
  if (is_string(path) && file.exists(path)) unname(file.info(path, extra_cols = FALSE)[c("size", "mtime")])
}

# The options or environment variables that the code may ask for, by a name that it computes from these words.
read_settings_among <- function(reader, words, builds_names) {
  settings <- switch(reader, Sys.getenv = as.list(Sys.getenv()), getShinyOption = shiny::shinyOptions(), options())
  names <- as.character(names(settings))
  is_wanted <- names %in% words
  for (word in if (builds_names) words[nchar(words, "bytes") > 2L]) {
    is_wanted <- is_wanted | startsWith(names, word) | endsWith(names, word)
  }
  list(by_name(settings[is_wanted]))
}

read_time_zone <- function() {
  zone <- Sys.getenv("TZ")
  if (!nzchar(zone) && is.null(session$system_zone)) session$system_zone <- system_time_zone()
  list(if (nzchar(zone)) zone else session$system_zone)
}

# `Sys.timezone()` may start another program, which prints errors in a container.
system_time_zone <- function() {
  link <- Sys.readlink("/etc/localtime")
  if (grepl("zoneinfo/", link, fixed = TRUE)) sub(".*zoneinfo/", "", link) else suppressWarnings(Sys.timezone())
}

# The user's methods for a package's S7 generic. Its table has a level for each argument.
read_s7_methods <- function(generic) {
  is_users <- function(entry) {
    if (is.function(entry)) is.null(package_of(topenv(environment(entry)))) else length(entry) > 0L
  }
  methods_in <- function(table) {
    entries <- lapply(by_name(as.list(table)), function(entry) if (is.environment(entry)) methods_in(entry) else entry)
    Filter(is_users, entries)
  }
  list(methods_in(attr(generic, "methods")))
}
