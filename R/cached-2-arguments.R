# Step 2: how the arguments of a cached function go into its key.

# `inputs` is the call that gives all the inputs of a key when it is evaluated in the wrapper's frame.
# `also_quoted` names arguments that have turned out to have no value of their own.
argument_plan <- function(state, also_quoted = NULL) {
  f <- state$original
  formals <- formals_of(f)
  mentions <- scan_code(if (!is.primitive(f)) call("{", as.call(c(quote(c), formals)), body(f)))
  called <- called_in(mentions)
  setup <- setup_of(f, called)
  runs_code <- intersect(c(setup$later, if ("on.exit" %in% called) forced_arguments(f)), c("code", "expr"))
  plan <- c(quoting_of(f, c(also_quoted, runs_code)), list(
    names = as.character(names(formals)),
    absences = absences_call(names(formals)),
    last = new.env(parent = emptyenv()),
    also_quoted = also_quoted,
    setup = setup,
    sees_presence = is.primitive(f) || any(called %in% known("presence_reader")),
    dispatches = is.primitive(f) || any(called %in% c("UseMethod", "standardGeneric")),
    is_method = any(mentions$name %in% c("NextMethod", ".Generic", ".Class", ".Method"))
  ))
  kinds <- default_kinds(f, formals, mentions, plan)
  counted <- setdiff(names(formals), state$ignore)
  inputs <- c(Map(counted, kinds[counted], f = function(name, kind) {
    if (name == "...") dots_input(state$ignore, plan) else argument_input(name, kind, plan)
  }), other_inputs(state, plan))
  gathering <- as.call(c(list, inputs))
  if (any(called %in% known("context_reader")) && reads_callers_data(body(f))) {
    gathering <- inline(`{`, inline(check_no_data_mask, inline(parent.frame)), gathering)
  }
  c(plan, list(
    inputs = gathering,
    input_names = as.character(names(inputs)),
    needs_call = plan$is_called_as_written || plan$is_method,
    by_value = setdiff(counted, plan$quoted),
    varying = names(kinds)[kinds == "varying"]
  ))
}

# The inputs that are no arguments, by what `explain()` calls them.
other_inputs <- function(state, plan) {
  inputs <- list()
  if (!is.null(state$depends)) inputs[["`depends`"]] <- depends_input(state$depends, plan$names)
  if (!is.null(state$tags)) inputs[["`tags`"]] <- tags_input(state$tags, plan$names)
  if (!is.null(state$pack)) inputs[["`pack` and `unpack`"]] <- inline(list, state$pack, state$unpack)
  if (plan$reads_call) {
    inputs[["the call as it is written"]] <- inline(written_call, state, inline(sys.call), inline(parent.frame))
  }
  if (plan$is_method) {
    inputs[["the generic"]] <- inline(dispatch_variables, inline(environment), c(".Generic", ".Class", ".Method"))
  }
  inputs
}

# Gives a named flag for each argument that the call leaves out.
absences_call <- function(names) {
  tests <- lapply(names, function(name) if (name == "...") FALSE else inline(missing, as.name(name)))
  if (length(names) == 0L) logical() else inline(`names<-`, as.call(c(c, tests)), names)
}

# The arguments that the function first uses after it has called a setter, and whether it sets the seed.
setup_of <- function(f, called) {
  if (!any(called %in% known("setter"))) {
    return(list(later = character()))
  }
  statements <- statements_of(f)
  names_used <- function(code) scan_code(code)$name
  has_setter <- function(statement) any(names_used(statement) %in% known("setter"))
  first <- Position(has_setter, statements, nomatch = length(statements))
  early <- unlist(lapply(statements[seq_len(first)], names_used))
  early <- c(early, unlist(lapply(formals(f)[intersect(early, names(formals(f)))], names_used)))
  list(later = setdiff(names(formals(f)), early), sets_seed = any(called %in% known("seed_setter")))
}

statements_of <- function(f) {
  if (rlang::is_call(body(f), "{")) as.list(body(f))[-1L] else list(body(f))
}

# The arguments that the body evaluates as bare statements, as `with_options()` does.
forced_arguments <- function(f) {
  bare <- lapply(statements_of(f), function(code) if (rlang::is_call(code, "force", n = 1L)) code[[2L]] else code)
  intersect(as.character(Filter(is.symbol, bare)), names(formals(f)))
}

argument_input <- function(name, kind, plan) {
  argument <- as.name(name)
  is_quoted <- name %in% plan$quoted
  supplied <- if (is_quoted) {
    inline(quoted_input, inline(list, inline(rlang::enquo0, argument)), inline(substitute, argument))
  } else if (isTRUE(plan$setup$sets_seed) && name %in% plan$setup$later) {
    inline(`{`, inline(check_not_drawn, name, inline(substitute, argument)), argument)
  } else {
    argument
  }
  if (kind == "fixed" && !is_quoted && !plan$sees_presence) {
    return(supplied)
  }
  inline(`if`, inline(missing, argument), default_input(name, kind, plan), supplied)
}

# The function would draw these numbers after it has set the seed.
check_not_drawn <- function(name, code) {
  if (is.call(code) && .Call(C_draws_random, code, parent.frame(2L))) stop_uncached("drawn", argument_label(name))
}

# Whether the code has a call such as `n()` outside any verb of its own.
reads_callers_data <- function(code) {
  if (!is.call(code) || name_of_callee(code) %in% known("data_verb")) {
    return(FALSE)
  }
  inner <- Filter(is.call, as.list(code))
  name_of_callee(code) %in% known("context_reader") || any(vapply(inner, reads_callers_data, NA))
}

check_no_data_mask <- function(caller) {
  if (exists(".__tidyeval_data_mask__.", caller)) stop_uncached("masked", "a verb such as `mutate()` or `select()`")
}

dots_input <- function(ignore, plan) {
  dots <- quote(...)
  if ("..." %in% plan$quoted) {
    inline(quoted_input, inline(rlang::enquos0, dots), inline(substitute, call("list", dots)), ignore)
  } else if (length(ignore) > 0L) {
    inline(counted_dots, dots, .ignore = ignore)
  } else {
    inline(list, dots)
  }
}

counted_dots <- function(..., .ignore) {
  names <- ...names() %||% character(...length())
  counted <- which(!names %in% .ignore)
  list(names[counted], lapply(counted, function(index) ...elt(index)))
}

# An argument that counts by its code. Rust adds the variables in it.
quoted_input <- function(quosures, code, ignore = NULL) {
  if (length(ignore) > 0L) {
    is_counted <- !rlang::names2(quosures) %in% ignore
    code <- code[c(TRUE, is_counted)]
    quosures <- unclass(quosures)[is_counted]
  }
  `class<-`(list(code = code, quosures = quosures), "cachers_quoted")
}

# The function may put its call into the result, and with it the name that it goes by.
written_call <- function(state, call, caller) {
  written <- as.list(call)[-1L]
  if (!is.null(state$ignore)) written <- written[!rlang::names2(written) %in% state$ignore]
  head <- head_for(state, call, caller)
  if (is.language(head) && !identical(head, as.name(state$name))) list(deparse(head), written) else written
}

as_one_call <- function(pieces) {
  call("(", as.call(c(quote(list), pieces)))
}

depends_input <- function(depends, formal_names) {
  inline(with_visitors, formula_input(depends, formal_names))
}

tags_input <- function(tags, formal_names) {
  if (is.character(tags)) tags else formula_input(tags, formal_names)
}

formula_input <- function(formula, formal_names) {
  code <- rlang::f_rhs(formula)
  used <- intersect(formal_names, scan_code(code)$name)
  passing_on(as.function(c(empty_formals(used), list(code)), environment(formula)), used)
}

# Stands for the default of an argument that a call leaves out.
not_given <- structure(list(), class = "cachers_not_given")

# What each argument's default is:
#   "none", also if nothing uses it.
#   "fixed", the same at every call.
#   "derived" from other variables without any effect, so that the function may evaluate it again.
#   "varying", so that it is evaluated once and handed on.
#   "late", if it depends on what the function does first. What it gives now still shows whether it varies.
default_kinds <- function(f, formals, mentions, plan) {
  homes <- all_environments(environment(f) %||% baseenv())
  is_any_used <- plan$sees_presence || any(called_in(mentions) %in% known("indirect"))
  reads <- lapply(formals, function(default) scan_code(call("(", default)))
  changed <- mentions$name[mentions$how %in% c("bound", "assigned")]
  is_late <- function(read) any(read$name %in% changed) || any(called_in(read) %in% known("frame_function"))
  repeat {
    late <- names(Filter(is_late, reads))
    if (all(late %in% changed)) break
    changed <- union(changed, late)
  }
  kind_of <- function(name) {
    is_idle <- !(is_any_used || name %in% mentions$name) || any(called_in(reads[[name]]) %in% known("frame_function"))
    kind <- default_kind(formals[name], reads[[name]], is_idle, name %in% late, homes)
    if (kind == "varying" && name %in% plan$setup$later) "late" else kind
  }
  vapply(names(formals), kind_of, "")
}

default_kind <- function(boxed, read, is_idle, is_late, homes) {
  if (!is.language(boxed[[1L]])) {
    "fixed"
  } else if (is_idle || rlang::is_missing(boxed[[1L]])) {
    "none"
  } else if (is_late) {
    "late"
  } else if (!is_plain_code(boxed[[1L]], homes)) {
    "varying"
  } else if (all(read$how %in% c("call", "text"))) {
    "fixed"
  } else {
    "derived"
  }
}

default_input <- function(name, kind, plan) {
  if (plan$is_called_as_written) {
    if (kind %in% c("varying", "late")) inline(independent_default, name, plan$quoted) else not_given
  } else if (kind == "late") {
    inline(list, not_given, inline(default_value, as.name(name), is_preview = TRUE))
  } else if (kind %in% c("derived", "varying")) {
    value <- inline(default_value, as.name(name), if (kind == "varying") inline(environment))
    if (plan$sees_presence) inline(list, not_given, value) else value
  } else {
    not_given
  }
}

# A default that fails here may never be used, or may fail in the function, which is the place for that. One that draws
# is left to the function too, which may draw other numbers first. `frame` is told of that.
default_value <- function(default, frame = NULL, is_preview = FALSE) {
  seed <- current_stream()
  # In a list, since a default may give the empty symbol.
  boxed <- tryCatch(
    if (is_preview) suppressWarnings(list(default)) else list(default),
    error = function(error) list(not_given)
  )
  # Making a seed is no draw, and leaves the generator at the end of its first block.
  if (identical(current_stream(), seed) || (is.null(seed) && identical(current_stream()[2L], 624L))) {
    return(boxed[[1L]])
  }
  if (is.null(seed)) remove_seed() else set_stream(seed)
  if (!is.null(frame)) frame$.cached_has_drawn <- TRUE
  not_given
}

# A default must not force an argument that counts by its code.
independent_default <- function(name, quoted) {
  frame <- parent.frame()
  list(not_given, if (!reads_any(name, quoted, frame)) default_value(frame[[name]], is_preview = TRUE))
}

reads_any <- function(name, quoted, frame, seen = name) {
  read <- intersect(all.names(eval(inline(substitute, as.name(name)), frame)), names(frame))
  is_left_out <- function(other) other != "..." && eval(inline(missing, as.name(other)), frame)
  defaults <- Filter(is_left_out, setdiff(read, seen))
  any(read %in% quoted) || any(vapply(defaults, reads_any, NA, quoted, frame, c(seen, defaults)))
}
