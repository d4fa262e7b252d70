# A result's *surroundings*: the environments and objects that were there before the call, and that a formula, closure
# or plot in the result leads to. An entry holds a *marker* for each, and a hit puts the caller's own in its place.
# `entry/detach.rs` does the walking.
#
# Stored: `list(markers, names, ups, are_formulas, is_at_home)`. A name is one from `homes_of()` or `objects_of()`, and
# `up` counts the parents from there. The global environment is its own marker.

dependency_surroundings <- function() {
  list(
    check = function(stored, state, lookup) {
      if (!can_rebind(stored, state, lookup)) "the objects that the result refers to"
    },
    on_hit = rebound_entry,
    is_quick = function(stored, state) stored$is_at_home && identical(environment(state$original), globalenv())
  )
}

# Named by what they are to the call, so that another call with the same key has its own under the same name.
homes_of <- function(state, lookup) {
  numbered <- function(kind, homes) {
    `names<-`(as.list(homes), sprintf("%s %d of %d", kind, seq_along(homes), length(homes)))
  }
  quosures <- lapply(Filter(function(input) inherits(input, "cachers_quoted"), lookup$inputs), `[[`, "quosures")
  supplied <- c(
    lapply(do.call(c, lapply(unname(quosures), unclass)), rlang::quo_get_env), lookup$key$of_arguments$environments
  )
  c(
    function_home(state), numbered("code", lookup$key$code$environments),
    numbered("argument", supplied), lookup[c("caller", "frame")]
  )
}

function_home <- function(state) {
  list("function" = environment(state$original) %||% baseenv())
}

# What is no data: a copy would not do for it, and it may be one visitor's own.
is_reference <- function(x) {
  if (is.function(x) && !is.object(x)) {
    !is.primitive(x) && !isNamespace(environment(x))
  } else {
    is_local_environment(x) || inherits(x, known("reference_class"))
  }
}

objects_of <- function(state, lookup) {
  labelled <- function(kind, values) `names<-`(as.list(values), sprintf("%s %s", kind, names(values)))
  counted <- lookup$key$code$counted
  counted <- counted[!names(counted) %in% names(counted)[duplicated(names(counted))]]
  variables <- Map(names(counted), counted, f = function(name, home) {
    if (binds(home, name) && !bindingIsActive(name, home)) settled_value(name, home)[[1L]]
  })
  dots <- if (!is.object(lookup$inputs[["..."]])) as.list(lookup$inputs[["..."]])
  domain <- current_session()
  Filter(is_reference, c(
    labelled("argument", lookup$inputs), labelled("dot", `names<-`(as.list(dots), seq_along(dots))),
    labelled("variable", Filter(function(x) !is.function(x) || is.object(x), variables)),
    list(cache = state$cache, session = domain, visitor = root_session(domain))
  ))
}

# The ignored arguments that the call has evaluated, by name.
ignored_arguments <- function(miss) {
  frames <- if (!is.null(miss$state$ignore)) c(if (!is.null(miss$how$is_framed)) miss$how$env, miss$lookup$frame)
  values <- do.call(c, lapply(frames, settled_arguments, names = miss$state$ignore))
  Filter(Negate(rlang::is_missing), values[!duplicated(names(values))])
}

# A shorter text is likelier to stand in a result by chance than to be a password.
shortest_secret <- 8L

# The strings among ignored values and in their lists, named by the argument.
ignored_secrets <- function(values) {
  strings_in <- function(x, depth = 0L) {
    is_record <- typeof(x) == "list" && !is.data.frame(x) && length(x) <= 100L && depth < 5L
    if (is_string(x)) as.vector(x) else if (is_record) unlist(lapply(unclass(x), strings_in, depth + 1L))
  }
  strings <- lapply(values, strings_in)
  secrets <- `names<-`(as.character(unlist(strings)), rep(names(strings), lengths(strings)))
  secrets[nchar(secrets, "bytes") >= shortest_secret]
}

# The entry without its surroundings. It sets `miss$problem` if something private is left.
detached_entry <- function(entry, miss) {
  state <- miss$state
  homes <- homes_of(state, miss$lookup)
  ignored <- ignored_arguments(miss)
  supplied <- Filter(is_reference, ignored)
  objects <- c(objects_of(state, miss$lookup), `names<-`(as.list(supplied), sprintf("ignored %s", names(supplied))))
  # Another connection would not have the temporary tables that a lazy table in the result is made of.
  if (isTRUE(miss$has_made_tables)) objects <- Filter(function(x) !inherits(x, known("connection_class")), objects)
  call <- list2env(list(state = state, frame = miss$lookup$frame, ignored = ignored), parent = emptyenv())
  parts <- entry[intersect(c("value", "warnings"), names(entry))]
  detached <- .Call(C_detach, parts, list(
    homes = homes, are_of_arguments = startsWith(names(homes), "argument"), objects = objects, call = call,
    wants_texts = !is.null(state$ignore) && !identical(state$pack, identity)
  ))
  entry[names(parts)] <- detached$value
  if (length(detached$markers) > 0L) {
    names <- names(c(homes, objects))[detached$numbers]
    are_at_home <- names == "function" & vapply(detached$markers, identical, NA, globalenv())
    entry$needs$surroundings <- c(detached[c("markers", "ups", "are_formulas")], list(
      names = names, is_at_home = all(are_at_home)
    ))
  }
  miss$problem <- private_part(detached$unknown) %||% secret_among(detached$texts, ignored_secrets(call$ignored))
  entry
}

# `objects` are those that the walk does not go into, and that are not among the surroundings.
private_part <- function(objects) {
  problems <- lapply(objects, function(object) {
    is_own_cache <- is_cache_frame(object) && identical(parent.env(object), namespace)
    if (is_own_cache) list(reason = "shared", subject = "a method of a cache") else refusal_of(object)
  })
  Find(Negate(is.null), problems)
}

secret_among <- function(texts, secrets) {
  texts <- if (length(secrets) > 0L) unique(unlist(lapply(texts, unclass), use.names = FALSE))
  found <- Position(function(secret) any(grepl(secret, texts, fixed = TRUE, useBytes = TRUE)), secrets)
  if (!is.na(found)) list(reason = "secret", subject = argument_label(names(secrets)[[found]]))
}

# The caller's own object for each marker. It fails if the caller has none.
own_surroundings <- function(stored, state, lookup) {
  known <- c(
    if (all(stored$names == "function")) function_home(state) else homes_of(state, lookup),
    if (anyNA(stored$ups)) objects_of(state, lookup)
  )
  Map(stored$names, stored$ups, f = function(name, up) {
    object <- if (startsWith(name, "ignored ")) argument_value(substring(name, 9L), lookup$frame) else known[[name]]
    if (is.null(object)) stop("The call has no ", name)
    if (is.na(up)) {
      return(object)
    }
    # This caller's function may lie fewer levels deep.
    for (step in seq_len(up)) if (is.null(shared_name(object))) object <- parent.env(object)
    object
  })
}

argument_value <- function(name, frame) {
  eval(if (binds(frame, name)) as.name(name) else bquote(...elt(match(.(name), ...names()))), frame)
}

can_rebind <- function(stored, state, lookup) {
  is.null(lookup$frame) || all(stored$names == "function") ||
    !inherits(try(own_surroundings(stored, state, lookup), silent = TRUE), "try-error")
}

rebound_entry <- function(stored, entry, state, lookup) {
  own <- unname(own_surroundings(stored, state, lookup))
  if (!identical(own, stored$markers)) {
    parts <- entry[intersect(c("value", "warnings"), names(entry))]
    entry[names(parts)] <- .Call(C_rebind, parts, stored$markers, stored$are_formulas, own)
  }
  entry
}
