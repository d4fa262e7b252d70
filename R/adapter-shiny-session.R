# What a call reads from the Shiny session, whichever package's code does it.
#
# Stored: a list of `list(path, hash, is_isolated)`. A path names a field and then the fields in it. The empty path
# stands for whether there is a session at all.
#
# An *observer* is an environment with the `domain` that it is for, and the `facts` that it has taken down.
# `session$observers` has those that are at work.

dependency_session <- function() {
  present <- function(facts, state, lookup) {
    domain <- current_session()
    ignored <- ignored_names(state)
    lapply(facts, function(fact) replace(fact, "hash", unobserved(session_hash(fact$path, domain, ignored))))
  }
  list(
    start = function(miss) {
      observer <- miss$observer <- new_observer(miss$state, miss$lookup$frame)
      if (!is.null(observer)) {
        start_observing(observer, miss$frame_number - 1L)
        miss$wrap_call <- function(call) observed_call(observer, call)
      }
    },
    stop = function(miss, has_returned) {
      if (!is.null(miss$observer)) stop_observing(miss$observer)
      if (has_returned && isNamespaceLoaded("shiny")) {
        miss$has_needs <- miss$has_needs || length(session_facts(miss)) > 0L || !is.null(miss$observer$problem)
      }
    },
    record = function(miss, events, rows) {
      if (!is.null(miss$observer$problem)) do.call(stop_uncached, miss$observer$problem)
      if (isNamespaceLoaded("shiny")) session_facts(miss)
    },
    is_late = TRUE,
    check = function(facts, state, lookup) session_labels(setdiff(present(facts, state, lookup), facts)),
    describe = session_labels,
    present = present,
    on_hit = function(facts, entry, state, lookup) list(read_session_again(facts), entry)[[2L]]
  )
}

# A call that has loaded Shiny may have asked it for a session.
session_facts <- function(miss) {
  miss$observer$facts %||% list(list(path = character(), hash = "none", is_isolated = FALSE))
}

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
  inline(in_promise_domain, promises::new_promise_domain(observed, observed), call)
}

in_promise_domain <- function(domain, code) {
  outcome <- promises::with_promise_domain(domain, withVisible(code))
  if (outcome$visible) outcome$value else invisible(outcome$value)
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

# At the end of a path: which fields the object has, as opposed to their values.
shape_step <- ""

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
