# The outline of a large package whose origin is not known. Rust calls the first three: see `kinds/package.rs`.

# With fewer objects, all of a package can be followed.
fewest_in_library <- 200L

may_be_library <- function(home) {
  rlang::env_length(home) >= fewest_in_library && origin_of(getNamespaceName(home)) == "unknown"
}

read_outline <- function(home) {
  outline <- outline_of(home)
  now <- mget(names(outline$functions), home)
  mocks <- if (!identical(now, outline$functions)) now[!mapply(identical, now, outline$functions)]
  options <- Filter(is_plain_data, lapply(outline$options, getOption))
  list(list(outline$hash, mocks, cache_key(options, Sys.getenv(outline$variables, NA))))
}

# A list of environments, named by the variables in them that hold plain data or are yet to be made.
outline_state <- function(home) {
  outline <- outline_of(home)
  do.call(c, unname(Map(outline$stores, outline$fields, f = function(store, named) {
    names <- if (identical(store, home)) named else union(named, names_in(store))
    present <- intersect(names, all_names(store))
    plain <- c(setdiff(names, present), names(Filter(is_plain_data, settled_values(present, store))))
    by_name(`names<-`(rep(list(store), length(plain)), plain))
  })))
}

outline_of <- function(home) {
  notes <- notes_on(home)
  if (is.null(notes$outline)) notes$outline <- new_outline(home)
  notes$outline
}

new_outline <- function(home) {
  names <- grep("^[.]__", names_in(home), invert = TRUE, value = TRUE)
  # Its promises only load what it holds, and seldom fail.
  objects <- tryCatch(
    bindings_in(home, names, is_lazy = FALSE), error = function(error) bindings_in(home, names, promise_value)
  )
  functions <- Filter(function(x) typeof(x) == "closure", objects)
  environments <- Filter(is_local_environment, objects)
  members <- lapply(environments, function(env) settled_values(names_in(env), env))
  is_own <- function(x) typeof(x) == "closure" && identical(topenv(environment(x)), home)
  code <- as.expression(lapply(Filter(is_own, unname(c(functions, functions_among(members)))), code_of))
  mentions <- scan_code(code)
  named <- function(readers) {
    sapply(unique(mentions$settings[mentions$setting_readers %in% readers]), identity, simplify = FALSE)
  }

  stores <- Filter(is_plain_store, environments)
  fields <- lapply(names(stores), function(name) mentions$detail[mentions$how == "field" & mentions$name == name])
  private <- lapply(stores, private_fields)
  hidden <- unique(Filter(is_local_environment, unname(c(private, lapply(functions, environment)))))
  assigned <- intersect(mentions$name[mentions$how == "assigned"], names(objects))
  list(
    # Without any mock that stands there now, so that it shows as one.
    functions = lapply(functions, function(fn) if (isNamespace(topenv(environment(fn)))) fn),
    hash = hash_or_null(code) %||% cache_key(lapply(code, hash_or_null)),
    options = named(c("getOption", "options", "peek_option")), variables = c("", names(named("Sys.getenv"))),
    stores = c(stores, hidden, home), fields = c(fields, vector("list", length(hidden)), list(assigned))
  )
}

functions_among <- function(x, depth = 0L) {
  if (is.function(x)) {
    list(x)
  } else if (typeof(x) == "list" && depth < 3L) {
    do.call(c, lapply(unname(unclass(x)), functions_among, depth + 1L))
  }
}
