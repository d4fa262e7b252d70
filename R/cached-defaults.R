# How the default of an argument that a call leaves out goes into its key.

not_given <- structure(list(), class = "cachers_not_given")

# A default with one of these means something else outside the function's own frame.
frame_functions <- c(
  "parent.frame", "environment", "sys.call", "sys.function", "sys.frame", "sys.nframe", "match.call", "match.arg",
  "missing", "nargs", "substitute", "caller_env", "current_env", "enquo", "caller_arg"
)

# What each argument's default is:
#   "none", also if nothing uses it.
#   "fixed", the same at every call.
#   "derived" from other variables without any effect, so that the function may evaluate it again.
#   "varying", so that it is evaluated once and handed on.
#   "late", if it depends on what the function does first. What it gives now still shows whether it varies.
default_kinds <- function(f, formals, mentions, plan) {
  homes <- all_environments(environment(f) %||% baseenv())
  is_any_used <- plan$sees_presence || .Call(C_is_indirect, called_in(mentions))
  reads <- lapply(formals, function(default) mentions_in(call("(", default)))
  changed <- mentions$name[mentions$use %in% c("bound", "assigned")]
  is_late <- function(read) any(read$name %in% changed) || any(called_in(read) %in% frame_functions)
  repeat {
    late <- names(Filter(is_late, reads))
    if (all(late %in% changed)) break
    changed <- union(changed, late)
  }
  kind_of <- function(name) {
    is_idle <- !(is_any_used || name %in% mentions$name) || any(called_in(reads[[name]]) %in% frame_functions)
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
  } else if (all(read$use %in% c("call", "text"))) {
    "fixed"
  } else {
    "derived"
  }
}

default_input <- function(name, kind, plan) {
  is_seeded <- plan$setup$is_seeded && name %in% plan$setup$later
  if (plan$is_called_as_written) {
    if (kind %in% c("varying", "late")) inline(independent_default, name, plan$quoted, is_seeded) else not_given
  } else if (kind == "late") {
    inline(list, not_given, inline(previewed_default, as.name(name), is_seeded))
  } else if (kind %in% c("derived", "varying")) {
    value <- inline(default_value, as.name(name))
    if (plan$sees_presence) inline(list, not_given, value) else value
  } else {
    not_given
  }
}

# A default that fails here may never be used, or may fail in the function, which is the place for that.
default_value <- function(default) {
  tryCatch(default, error = function(error) not_given)
}

# For a default that the function will evaluate again. It must find the random stream as it was.
previewed_default <- function(default, is_seeded) {
  seed <- globalenv()$.Random.seed
  # In a list, since a default may give the empty symbol.
  boxed <- tryCatch(suppressWarnings(list(default)), error = function(error) list(not_given))
  has_drawn <- !identical(globalenv()$.Random.seed, seed)
  if (has_drawn && !is.null(seed)) assign(".Random.seed", seed, globalenv())
  if (has_drawn && is_seeded) not_given else boxed[[1L]]
}

# A default must not force an argument that counts by its code.
independent_default <- function(name, quoted, is_seeded) {
  frame <- parent.frame()
  list(not_given, if (!reads_any(name, quoted, frame)) previewed_default(frame[[name]], is_seeded))
}

reads_any <- function(name, quoted, frame, seen = name) {
  read <- intersect(all.names(eval(inline(substitute, as.name(name)), frame)), names(frame))
  is_left_out <- function(other) other != "..." && eval(inline(missing, as.name(other)), frame)
  defaults <- Filter(is_left_out, setdiff(read, seen))
  any(read %in% quoted) || any(vapply(defaults, reads_any, NA, quoted, frame, c(seen, defaults)))
}
