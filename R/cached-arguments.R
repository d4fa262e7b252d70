# How the arguments of a cached function go into its key.

# `inputs` is the call that gives all the inputs of a key when it is evaluated in the wrapper's frame.
# `also_quoted` names arguments that have turned out to have no value of their own.
argument_plan <- function(state, also_quoted = NULL) {
  f <- state$original
  formals <- formals_of(f)
  mentions <- mentions_in(if (!is.primitive(f)) call("{", as.call(c(quote(c), formals)), body(f)))
  called <- called_in(mentions)
  setup <- setup_of(f, called)
  runs_code <- intersect(c(setup$later, if ("on.exit" %in% called) forced_arguments(f)), c("code", "expr"))
  plan <- c(quoting_of(f, c(also_quoted, runs_code)), list(
    names = as.character(names(formals)),
    absences = absences_call(names(formals)),
    last = new.env(parent = emptyenv()),
    also_quoted = also_quoted,
    setup = setup,
    sees_presence = is.primitive(f) || any(called %in% presence_readers),
    dispatches = is.primitive(f) || any(called %in% c("UseMethod", "standardGeneric")),
    is_method = any(mentions$name %in% c("NextMethod", ".Generic", ".Class", ".Method"))
  ))
  kinds <- default_kinds(f, formals, mentions, plan)
  counted <- setdiff(names(formals), state$ignore)
  inputs <- c(Map(counted, kinds[counted], f = function(name, kind) {
    if (name == "...") dots_input(state$ignore, plan) else argument_input(name, kind, plan)
  }), other_inputs(state, plan))
  gathering <- as.call(c(list, inputs))
  if (any(called %in% context_readers)) {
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

# These change what later code gives.
setters <- c(
  "set.seed", "RNGkind", "options", "Sys.setenv", "Sys.setlocale", "setwd", "local_seed", "with_seed", "local_options",
  "local_envvar", "local_dir"
)

# The arguments that the function first uses after it has called one of those, and whether it always sets the seed.
setup_of <- function(f, called) {
  if (!any(called %in% setters)) {
    return(list(later = character(), is_seeded = FALSE))
  }
  statements <- statements_of(f)
  has_setter <- function(statement) any(all.names(statement) %in% setters)
  first <- Position(has_setter, statements, nomatch = length(statements))
  early <- unlist(lapply(statements[seq_len(first)], all.names))
  early <- c(early, unlist(lapply(formals(f)[intersect(early, names(formals(f)))], all.names)))
  list(
    later = setdiff(names(formals(f)), early), sets_seed = any(called %in% c("set.seed", "local_seed")),
    is_seeded = rlang::is_call(statements[[first]], "set.seed")
  )
}

statements_of <- function(f) {
  if (rlang::is_call(body(f), "{")) as.list(body(f))[-1L] else list(body(f))
}

# Those that make up a statement, as the code does in `with_options()` and its kin.
forced_arguments <- function(f) {
  bare <- lapply(statements_of(f), function(code) if (rlang::is_call(code, "force", n = 1L)) code[[2L]] else code)
  intersect(as.character(Filter(is.symbol, bare)), names(formals(f)))
}

argument_input <- function(name, kind, plan) {
  argument <- as.name(name)
  is_quoted <- name %in% plan$quoted
  given <- if (is_quoted) {
    inline(quoted_input, inline(list, inline(rlang::enquo0, argument)), inline(substitute, argument))
  } else if (isTRUE(plan$setup$sets_seed) && name %in% plan$setup$later) {
    inline(`{`, inline(check_not_drawn, name, inline(substitute, argument)), argument)
  } else {
    argument
  }
  if (kind == "fixed" && !is_quoted && !plan$sees_presence) {
    return(given)
  }
  inline(`if`, inline(missing, argument), default_input(name, kind, plan), given)
}

# The function would draw these numbers after it has set the seed.
check_not_drawn <- function(name, code) {
  if (is.call(code) && .Call(C_draws_random, code, parent.frame(2L))) stop_uncached("drawn", argument_label(name))
}

# Inside a verb of dplyr or a selection, these read the data that it is working on.
context_readers <- c(
  "n", "row_number", "cur_group", "cur_group_id", "cur_group_rows", "cur_column", "cur_data", "cur_data_all", "pick",
  "across", "c_across", "if_any", "if_all", "across_setup", "peek_mask", "peek_column", "peek_vars", "peek_data",
  "context_peek", "starts_with", "ends_with", "contains", "matches", "everything", "last_col", "any_of", "all_of"
)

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

# Rust calls this.
as_one_call <- function(pieces) {
  call("(", as.call(c(quote(list), pieces)))
}

depends_input <- function(depends, formal_names) {
  code <- rlang::f_rhs(depends)
  used <- intersect(formal_names, mentions_in(code)$name)
  inline(with_visitors, passing_on(as.function(c(empty_formals(used), list(code)), environment(depends)), used))
}

# Whoever names a Shiny session in `depends` means all of it, and not only what the call reads.
with_visitors <- function(value) {
  parts <- if (is_session(value)) list(value) else if (is.list(value) && !is.object(value)) Filter(is_session, value)
  if (length(parts) == 0L) value else list(value, lapply(parts, session_parts))
}
