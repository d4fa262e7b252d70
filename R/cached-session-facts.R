# What an entry needs of the Shiny session.
#
# Stored: a list of `list(path, hash, is_isolated)`. A path names a field and then the fields in it. The empty path
# stands for whether there is a session at all.

# At the end of a path: which fields the object has, as opposed to their values.
shape_step <- ""

no_session_facts <- list(list(path = character(), hash = "none", is_isolated = FALSE))

# As `ignore` takes it.
spelt_path <- function(path) {
  paste(c("session", path[path != shape_step]), collapse = "$")
}

is_ignored_path <- function(spellings, ignored) {
  vapply(spellings, function(spelling) any(startsWith(paste0(spelling, "$"), sprintf("%s$", ignored))), NA)
}

session_labels <- function(facts) {
  spellings <- vapply(facts, function(fact) spelt_path(fact$path), "")
  unique(replace(sprintf("Shiny's `%s`", spellings), spellings == "session", "whether there is a Shiny session"))
}

session_fact_holds <- function(fact, domain, ignored) {
  identical(session_hash(fact$path, domain, ignored), fact$hash)
}

# The facts as they would be now.
present_session_facts <- function(facts, state) {
  domain <- current_session()
  lapply(facts, function(fact) replace(fact, "hash", unobserved(session_hash(fact$path, domain, ignored_names(state)))))
}

session_hash <- function(path, domain, ignored, is_isolated = TRUE) {
  if (is.null(domain)) {
    return("none")
  }
  tryCatch(error = function(error) "failed", suppressWarnings({
    hash_of_field(session_value(path, domain, ignored, is_isolated), domain, is_isolated)
  }))
}

session_value <- function(path, domain, ignored, is_isolated) {
  if (length(path) == 0L) {
    return(if (is.environment(domain)) TRUE else domain)
  }
  if (path[[1L]] == "ns") {
    return(domain$ns(""))
  }
  value <- original_of(root_session(domain)[[path[[1L]]]])
  if (path[[1L]] == "getCurrentOutputInfo") {
    return(output_value(value(), path[-1L], is_isolated))
  }
  for (name in path[-1L]) {
    value <- if (name == shape_step) shape_of(value, path, ignored) else field_value(value, name, is_isolated)
  }
  value
}

output_value <- function(info, name, is_isolated) {
  fixed <- lapply(info, function(part) if (!is.function(part)) part)
  if (length(name) == 0L) fixed else reactively(info[[name]](), is_isolated)
}

field_value <- function(owner, name, is_isolated) {
  store <- store_of_values(owner)
  original_of(if (is.null(store)) owner[[name]] else reactively(store$get(name), is_isolated))
}

shape_of <- function(value, path, ignored) {
  names <- if (is.environment(value)) names_in(value)
  prefix <- if (!is.null(store_of_values(value))) .subset2(value, "ns")("")
  list(class(value), prefix, names[!is_ignored_path(sprintf("%s$%s", spelt_path(path), names), ignored)])
}

# As a variable with this value would count. One that cannot be tracked is this session's alone.
hash_of_field <- function(value, domain, is_isolated) {
  if (is_plain_data(value) && is_plain_value(value)) {
    return(cache_key(value))
  }
  reader <- as.function(list(quote(value)), list2env(list(value = value), parent = baseenv()))
  plan <- reactively(.Call(C_plan_function, reader, NULL, list()), is_isolated)
  if (is.null(plan$problem)) plan$key else token_of(root_session(domain))
}
