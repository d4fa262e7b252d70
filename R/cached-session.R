# Sees what a miss reads from the Shiny session, whichever package's code does it. An *observer* is an environment with
# the `domain` that it is for, and the `facts` that it has taken down. `session$observers` has those that are at work.

# `NULL` where there is no Shiny.
new_observer <- function(state, frame) {
  if (isNamespaceLoaded("shiny")) {
    list2env(parent = emptyenv(), list(
      domain = current_session(), ignored = ignored_names(state), facts = list(),
      has_session = !is.null(frame$.cached_has_session)
    ))
  }
}

# `frame` is the number of the last frame that is no part of the call.
start_observing <- function(observer, frame) {
  domain <- observer$domain
  # Most calls never come by the session, and need not pay for its taps.
  hand_over <- function() {
    observer$has_session <- TRUE
    if (is.environment(domain) && !observer$is_tapped) tap_session(domain)
    observer$is_tapped <- TRUE
  }
  list2env(envir = observer, list(
    frame = frame, outer = session$observers, new_facts = list(), hand_over = hand_over, is_tapped = FALSE
  ))
  session$observers <- c(session$observers, observer)
  globals <- shiny_globals()
  if (is.null(globals)) {
    note_session_read(domain, character())
  } else {
    if (!binds(globals, "domain")) globals$domain <- NULL
    tap_variables(globals, "domain", on_domain_read)
  }
  if (is.null(globals) || observer$has_session) hand_over()
}

on_domain_read <- function(name, domain, frame) {
  note_session_read(domain, character())
  for (observer in session$observers) observer$hand_over()
  list(domain)
}

# Leaves a `problem` in the observer if the call has changed the session. It may be called twice.
stop_observing <- function(observer) {
  if (is.null(observer$new_facts)) {
    return()
  }
  suspendInterrupts({
    overwritten <- overwritten_taps()
    facts <- unname(observer$new_facts)
    observer$new_facts <- NULL
    session$observers <- observer$outer
    if (is.null(observer$outer)) remove_taps()
  })
  if (length(facts) + length(overwritten) + length(observer$written) > 0L) judge_reads(observer, facts, overwritten)
}

judge_reads <- function(observer, facts, overwritten) {
  observer$facts <- unique(c(observer$facts, facts))
  changed <- Filter(function(fact) !unobserved(session_fact_holds(fact, observer$domain, observer$ignored)), facts)
  written <- c(observer$written, overwritten, vapply(changed, function(fact) spelt_path(fact$path), ""))
  written <- written[!is_ignored_path(written, observer$ignored)]
  if (length(written) > 0L) observer$problem <- list(reason = "session_write", subject = sprintf("`%s`", written[[1L]]))
}

# Has the callbacks of the promises that `call` makes observed too.
observed_call <- function(observer, call) {
  if (is.null(observer$domain) || !isNamespaceLoaded("promises")) {
    return(call)
  }
  observed <- function(callback) {
    force(callback)
    function(...) {
      # A callback may also run at once, while the call waits.
      if (is.null(observer$new_facts)) {
        on.exit(stop_observing(observer))
        # Shiny may put its own value in place of the tap, as it sets the session for the callback.
        observer$has_session <- TRUE
        start_observing(observer, sys.nframe())
      }
      callback(...)
    }
  }
  inline(promises::with_promise_domain, promises::new_promise_domain(observed, observed), call)
}

note_session_read <- function(domain, path, was_isolated = FALSE) {
  observers <- Filter(function(observer) identical(observer$domain, domain), session$observers)
  for (observer in observers) {
    is_isolated <- length(path) > 0L && (was_isolated || is_isolated_since(observer$frame))
    id <- paste(c(is_isolated, path), collapse = "$")
    if (is.null(observer$new_facts[[id]]) && !is_ignored_path(spelt_path(path), observer$ignored)) {
      hash <- unobserved(session_hash(path, domain, observer$ignored))
      observer$new_facts[[id]] <- list(path = path, hash = hash, is_isolated = is_isolated)
    }
  }
}

tap_session <- function(domain) {
  root <- root_session(domain)
  names <- all_names(root)
  tap_variables(root, names[!is_output_member(names)], member_reader(domain), "session")
  module <- domain
  while (inherits(module, "session_proxy")) {
    if (!binds(module, "overrides")) {
      return(note_session_read(domain, "token"))
    }
    tap_variables(module, "overrides", function(name, overrides, frame) list(module_members(overrides, domain)))
    module <- .subset2(module, "parent")
  }
}

member_reader <- function(domain) {
  function(name, value, frame) {
    reader <- if (name %in% c("token", "userData", "options")) shiny_reader(name, frame)
    if (!is.null(reader) && identical(sys.function(reader), shiny::getShinyOption)) {
      note_session_read(domain, c(name, sys.frame(reader)$name))
      # The next read may be for another option.
      NULL
    } else if (is.null(reader) || name == "options") {
      list(shown_member(value, name, domain))
    }
  }
}

shown_member <- function(value, name, domain) {
  if (name %in% c("input", "ns")) note_session_read(domain, "ns")
  if (name == "getCurrentOutputInfo") {
    as_stand_in(function() shown_output(value(), domain), value)
  } else if (name == "ns") {
    value
  } else if (is.function(value) || name %in% c(".__enclos_env__", "output")) {
    # There is no telling what it reads, so the result is this session's alone.
    note_session_read(domain, "token")
    value
  } else {
    shown_value(value, name, domain)
  }
}

module_members <- function(members, domain) {
  shown <- members
  if (!is.null(members$input)) shown$input <- recording(members$input, "input", domain, "ns")
  if (!is.null(members$ns)) {
    shown$ns <- function(...) {
      if (!session$is_paused) note_session_read(domain, "ns")
      members$ns(...)
    }
  }
  as_stand_in(shown, members)
}

# The sizes and colours are functions, and only count if they are called.
shown_output <- function(info, domain) {
  note_session_read(domain, "getCurrentOutputInfo")
  for (name in names(Filter(is.function, info))) {
    info[[name]] <- local({
      getter <- info[[name]]
      path <- c("getCurrentOutputInfo", name)
      `attributes<-`(function() list(note_session_read(domain, path), getter())[[2L]], attributes(getter))
    })
  }
  info
}

# An environment or a set of reactive values counts by the fields that are read. Anything else counts whole.
shown_value <- function(value, path, domain) {
  if (!is.null(store_of_values(value))) {
    note_session_read(domain, c(path, shape_step))
    return(recording(value, path, domain))
  }
  if (is_local_environment(value) && !is.object(value) && length(path) < 4L && lists_functions(value)) {
    note_session_read(domain, c(path, shape_step))
    on_read <- function(name, field, frame) list(shown_value(field, c(path, name), domain))
    tap_variables(value, all_names(value), on_read, spelt_path(path))
  } else {
    note_session_read(domain, path)
  }
  value
}

# A stand-in for reactive values. Each read also depends on the path `also`.
recording <- function(values, path, domain, also = NULL) {
  store <- store_of_values(values)
  note <- function(path) if (!session$is_paused) lapply(c(list(path), also), note_session_read, domain = domain)
  recorder <- new.env(parent = emptyenv())
  lapply(all_names(store), function(name) {
    makeActiveBinding(name, env = recorder, function(value) {
      if (!missing(value)) {
        store[[name]] <- value
      } else if (name == "get") {
        return(function(key) list(note(c(path, key)), store$get(key))[[2L]])
      } else if (name == "set") {
        for (observer in session$observers) observer$written <- spelt_path(path)
      } else {
        note(path)
      }
      store[[name]]
    })
  })
  shown <- `class<-`(replace(unclass(values), "impl", list(recorder)), class(values))
  as_stand_in(shown, values)
}

# For a hit. Shiny then runs the caller again when it would have, and the calls around this one see the reads.
read_session_again <- function(facts) {
  domain <- if (isNamespaceLoaded("shiny")) shiny::getDefaultReactiveDomain()
  for (fact in if (!is.null(domain)) facts) {
    note_session_read(domain, fact$path, fact$is_isolated)
    if (!fact$is_isolated) unobserved(session_hash(fact$path, domain, NULL, is_isolated = FALSE))
  }
}
