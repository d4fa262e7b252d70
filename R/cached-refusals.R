# The functions that `cached()` cannot wrap.

# Base R's functions that are no functions of values, by what the refusal says of them.
unwrappable <- list(
  "it is part of R's syntax." = c(
    "quote", "substitute", "expression", "call", "function", "if", "for", "while", "repeat", "switch", "return",
    "missing", "on.exit", "UseMethod", "<-", "<<-", "=", "{", "&&", "||", "$", "@", "~", "::", ":::", "nargs",
    ".Internal", "withVisible", "forceAndCall"
  ),
  "it works on the function that calls it. Cache a function of your own that calls it." = c(
    "Recall", "NextMethod", "...elt", "...length", "...names", "ls", "rm", "evalq", "environment", "delayedAssign",
    "match.arg", "match.call", "parent.frame", "sys.call", "sys.calls", "sys.function", "sys.frame", "sys.frames",
    "sys.nframe", "sys.parent", "sys.parents", "sys.on.exit", "sys.status", "returnValue"
  ),
  "it is called to change the R session, which a hit would not do. Call it as it is." = c(
    "options", "Sys.setenv", "Sys.unsetenv", "Sys.setlocale", "setwd", "set.seed", "RNGkind", "RNGversion", "library",
    "require", "attach", "detach", "sink", "setHook", "trace", "untrace", "autoload"
  )
)

check_cacheable <- function(f) {
  if (!is.function(f)) stop_argument("f", "a function", f)
  if (is.primitive(f) || isBaseNamespace(environment(f))) check_base_function(f)
  called <- called_by(f)
  # `assign()`, `get()` and their like mean the caller's frame by `pos = -1`.
  by_position <- c("pos.to.env", if ("pos" %in% names(formals_of(f))) "as.environment")
  lookers <- intersect(called, c(caller_functions, by_position))
  if (length(lookers) > 0L && !any(called %in% code_readers)) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because it looks into its caller's frame with `%s()`. Pass what it needs as arguments,",
      "or cache a function of your own that calls it."
    ), lookers[[1L]]))
  }
  inheritors <- intersect(called, c("callNextMethod", "callGeneric", "callSuper"))
  if (length(inheritors) > 0L) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because `%s()` only works in the method itself. Move the slow part into a function of",
      "its own, cache that, and call it from the method."
    ), inheritors[[1L]]))
  }
}

check_base_function <- function(f) {
  for (reason in names(unwrappable)) {
    name <- Find(function(name) identical(baseenv()[[name]], f), unwrappable[[reason]])
    if (!is.null(name)) raise("argument", sprintf("`%s` can't be cached, because %s", name, reason))
  }
}
