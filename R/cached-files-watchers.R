# Sees which files the code of a miss uses, and changes no function of the user's or of a package.
#
# A *watcher* is a copy of a function such as `read.csv()` that first notes its path. For the length of the call, an
# environment of watchers stands where the user's code looks next: on the search path, or above its own environments.

# `NULL` for a plan whose code has nothing to do with files. `own_name` is that of the cached function.
file_interest <- function(plan, own_name = NULL) {
  uses <- plan$uses
  names <- c(uses$names, uses$exports, own_name)
  packages <- names(plan$packages)
  holds_reader <- any(vapply(uses$held_functions, takes_path, NA))
  reads <- any(are_readers(names))
  guesses <- any(holds_reader, !packages %in% known_packages, plan$is_indirect, reads & uses$has_package_code)
  # dplyr reads a database through a lazy table.
  if (reads || guesses || "dplyr" %in% packages) {
    has_unwatched_reader <- holds_reader || (reads && any(packages %in% worker_packages))
    is_watched <- are_file_functions(uses$names) | (has_unwatched_reader & uses$names %in% text_builders)
    list(
      reads = reads, guesses = guesses, has_unwatched_reader = has_unwatched_reader,
      names = c(uses$names[is_watched], if (uses_exports(uses)) "::"),
      runs_scripts = any(names %in% script_runners), enclosures = uses$enclosures
    )
  }
}

uses_exports <- function(uses) {
  any(are_file_functions(uses$exports)) || any(uses$names %in% indirect_writers)
}

# That of the function and that of its arguments together, or `NULL`.
interest_of_call <- function(own, key) {
  given <- if (!is.null(key$given)) file_interest(key$given)
  if (is.null(own) || is.null(given)) {
    return(own %||% given)
  }
  Map(own, given, f = function(one, other) if (is.logical(one)) one || other else unique(c(one, other)))
}

# What `stop_watching()` goes back to.
new_watch <- function(interest) {
  list(
    interest = interest, outer = session$interest, layer_count = length(session$layers), folder = getwd() %||% "",
    guesses_left = session$guesses_left
  )
}

start_watching <- function(interest, lookup) {
  if (interest$runs_scripts) interest$names <- c(interest$names, attached_file_functions(), "::")
  session$interest <- c(interest, after_attaching = watch_again)
  session$guesses_left <- if (interest$guesses) most_guessed else session$guesses_left
  .Call(C_forget_file_uses, FALSE)
  note_sight(lookup, interest$guesses)
  if ((interest$reads || interest$guesses) && length(interest$names) > 0L) {
    for (enclosure in c(interest$enclosures, globalenv())) add_layer(interest$names, enclosure)
  }
}

stop_watching <- function(watch) {
  session$interest <- watch$outer
  session$guesses_left <- watch$guesses_left
  .Call(C_forget_file_uses, FALSE)
  while (length(session$layers) > watch$layer_count) {
    layer <- session$layers[[1L]]
    session$layers <- session$layers[-1L]
    remove_layer(layer$watchers, layer$below)
  }
}

# Puts watchers right above the environment `below`.
add_layer <- function(names, below) {
  above <- parent.env(below)
  found <- mget(unique(names), above, ifnotfound = list(NULL), inherits = TRUE)
  watchers <- Filter(Negate(is.null), Map(watcher_for, found, names(found)))
  if (length(watchers) == 0L) {
    return()
  }
  position <- search_position(below)
  if (!is.null(position)) {
    layer <- base::attach(NULL, position + 1L, name = "cachers_watchers", warn.conflicts = FALSE)
  } else {
    # With these, it passes for the namespace above it, and a closure that is saved meanwhile leaves it out.
    marks <- Filter(function(name) binds(above, name), namespace_marks)
    layer <- list2env(mget(marks, above), parent = above)
    parent.env(below) <- layer
  }
  session$layers <- c(list(list(watchers = layer, below = below)), session$layers)
  attr(layer, "cachers_watched") <- TRUE
  list2env(watchers, layer)
  # As those of packages are, for `<<-`.
  for (name in names(watchers)) lockBinding(name, layer)
}

namespace_marks <- c(".__NAMESPACE__.", ".packageName", ".__S3MethodsTable__.", ".datatable.aware")

remove_layer <- function(layer, below) {
  above <- parent.env(layer)
  position <- search_position(layer)
  if (!is.null(position)) {
    detach(pos = position)
  } else if (identical(parent.env(below), layer)) {
    parent.env(below) <- above
  }
  # The call may have made it the parent of an environment of its own, and `detach()` cuts it off.
  if (!is.null(position)) parent.env(layer) <- above
  rm(list = setdiff(names(layer), namespace_marks), envir = layer)
}

search_position <- function(env) {
  for (position in seq_along(search())) {
    if (identical(as.environment(position), env)) {
      return(position)
    }
  }
  NULL
}

# A package that the call attaches stands before the watchers.
watch_again <- function(interest) {
  names <- c(interest$names, if (interest$runs_scripts) attached_file_functions())
  add_layer(setdiff(names, c("library", "require")), globalenv())
}

attached_file_functions <- function() {
  packages <- grep("^package:", search(), value = TRUE)
  if (!identical(packages, session$attached$packages)) {
    names <- unlist(lapply(packages, function(package) names(as.environment(package))))
    session$attached <- list(packages = packages, names = names[are_file_functions(names)])
  }
  session$attached$names
}

# `NULL` if there is nothing to note. Each is made once.
watcher_for <- function(fn, name) {
  if (name == "::" && identical(fn, `::`)) {
    return(exports_watcher)
  }
  if (typeof(fn) != "closure" || !is.null(attr(fn, "cachers_watched"))) {
    return(NULL)
  }
  known <- Find(function(known) identical(known$fn, fn), session$watchers[[name]])
  if (is.null(known)) {
    known <- list(fn = fn, watcher = new_watcher(fn, name))
    session$watchers[[name]] <- c(list(known), utils::head(session$watchers[[name]], 3L))
  }
  known$watcher
}

# It runs the function's own byte code in its own frame, so errors, `missing()` and `parent.frame()` stay as they are.
new_watcher <- function(fn, name) {
  notes <- if (!is.null(package_of(topenv(environment(fn))))) notes_for(fn, name)
  if (length(notes) == 0L) {
    return(NULL)
  }
  code <- .Call(C_compiled_body, fn)
  notes <- lapply(unname(notes), guarded_note, names(formals(fn)))
  body <- if (".value" %in% all.names(notes[[1L]])) {
    result <- if (name %in% c("library", "require")) inline(invisible, quote(.value)) else quote(.value)
    c(as.call(c(`<-`, quote(.value), code)), notes, result)
  } else {
    c(notes, code)
  }
  watcher <- as.function(c(formals(fn), as.call(c(`{`, body))), environment(fn))
  attributes(watcher) <- c(attributes(fn), list(cachers_watched = fn))
  if (isS4(fn)) asS4(watcher) else watcher
}

# The path is evaluated in the watcher's own frame, which is the one that an error in it names.
guarded_note <- function(note, arguments) {
  path <- note[[2L]]
  note[[1L]] <- namespace[[as.character(note[[1L]])]]
  if (is.symbol(path) && as.character(path) %in% arguments && !identical(note[[1L]], note_described)) {
    inline(`if`, inline(missing, path), NULL, inline(`{`, path, note))
  } else {
    note
  }
}

exports_watcher <- structure(cachers_watched = `::`, function(pkg, name) {
  value <- getExportedValue(substitute(pkg), substitute(name))
  name <- as.character(substitute(name))
  if (is.null(session$other_names[[name]])) watched_export(value, name) else value
})

watched_export <- function(value, name) {
  if (is.null(session$watchers[[name]]) && !are_file_functions(name)) {
    session$other_names[[name]] <- TRUE
    return(value)
  }
  watcher_for(value, name) %||% value
}

# The result with the functions themselves in place of any watchers, in its environments too.
without_watchers <- function(value) {
  homes <- .Call(C_homes_of_watchers, value)
  for (home in Filter(function(home) is.null(shared_name(home)), homes)) {
    held <- settled_values(names(home), home)
    for (name in names(held)[vapply(held, has_watcher, NA)]) {
      if (!bindingIsLocked(name, home)) assign(name, restored(held[[name]]), home)
    }
  }
  if (is.null(homes)) value else restored(value)
}

has_watcher <- function(x) {
  !is.environment(x) && !is.null(.Call(C_homes_of_watchers, x))
}

restored <- function(x) {
  if (!typeof(x) %in% c("list", "language")) {
    return(unwatched(x))
  }
  parts <- unclass(x)
  for (index in which(vapply(as.list(parts), has_watcher, NA))) parts[[index]] <- restored(parts[[index]])
  `oldClass<-`(parts, oldClass(x))
}
