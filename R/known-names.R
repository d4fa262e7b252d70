# What is known about a function, class, attribute or package by its name. Each *trait* has the names that have it.
# These are the rows for R itself and for rlang, and each adapter adds its own. `known("trait")` gives them all, and
# `inspect/known.rs` does the same for Rust.

known_names <- list(
  # Finding variables. The keys of `cache_key()` go by the first five, so those never change.

  # Code that calls one can reach a variable that it does not name.
  indirect = c(
    "get", "get0", "mget", "exists", "dynGet", "do.call", "match.fun", "eval", "evalq", "eval.parent", "source",
    "sys.source", "environment", "parent.env", "sys.function", "as.environment", "ls", "objects", "as.formula",
    "reformulate", "parse", "str2lang", "str2expression", "as.name", "as.symbol", "call", "eval_tidy", "eval_bare",
    "exec", "env_get", "current_env", "sym", "syms", "parse_expr", "parse_exprs", "call2"
  ),
  # As `indirect`, for a function that is passed as a value. There, a word such as `call` is likelier to be a column.
  indirect_as_value = c("get", "get0", "mget", "eval", "do.call", "match.fun"),
  # The first argument is the name of what the function looks up.
  by_name = c("get", "get0", "exists", "do.call", "match.fun"),
  # A helper that calls one can reach its caller's variables.
  caller_reader = c("parent.frame", "eval.parent", "sys.frame", "sys.frames", "dynGet", "caller_env"),
  # A helper that also calls one of these most likely evaluates its caller's own words there.
  call_quoter = c("match.call", "substitute", "enexpr", "enquo"),
  # Takes names or code as text.
  text_evaluator = c(
    "formula", "getFunction", "getAnywhere", "as.call", "invoke", "env_get_list", "parse_quo", "data_sym", "data_syms"
  ),
  # Evaluates code in an environment that it is given.
  scope_changer = c("with", "within", "local", "evalq", "eval", "eval_tidy", "eval_bare"),
  # Gives an environment, so a field of its result may be a variable.
  environment_getter = c(
    "globalenv", "environment", "parent.env", "parent.frame", "topenv", "as.environment", "attr", "get_env", "f_env",
    "fn_env", "global_env", "current_env", "caller_env"
  ),
  # The first argument is the name of a variable or of a function, or code.
  variable_look_up = c(
    "get", "get0", "mget", "exists", "parse", "str2lang", "str2expression", "parse_expr", "as.name", "as.symbol", "sym"
  ),
  function_look_up = c("do.call", "match.fun", "exec", "call", "call2", "getFunction"),
  # With one of these, the name that is looked up may stand nowhere as a whole.
  text_builder = c("paste", "paste0", "sprintf", "sub", "gsub", "tolower", "toupper"),
  # An argument that gives a template other delimiters than braces.
  delimiter = NULL,
  # Lists the variables of an environment.
  lister = c("ls", "objects", "ls.str", "eapply", "as.list"),

  # Arguments.

  # Gives the code of the argument that it is given.
  argument_quoter = c(
    "substitute", "enquo", "enquos", "enquo0", "enquos0", "enexpr", "enexprs", "ensym", "ensyms", "caller_arg", "englue"
  ),
  # Whoever evaluates its result gets the code of any `...` in there.
  code_quoter = c("quote", "bquote", "expr", "quo", "expression", "alist", "~"),
  # Reads its caller's call, the code of any of its arguments, or which of them are there.
  call_reader = c("match.call", "sys.call", "current_call", "call_match"),
  code_reader = c(
    "substitute", "match.call", "enquo", "enquos", "enquo0", "enquos0", "enexpr", "enexprs", "ensym", "ensyms",
    "current_call", "caller_arg"
  ),
  presence_reader = c("missing", "nargs", "hasArg", "UseMethod", "standardGeneric", "NextMethod"),
  # R's own code reads the expressions that it gets, or passes them to a function that we cannot see.
  opaque_receiver = c("cbind", "rbind", "expression", "alist", "lapply", "vapply", "(", "[", "[<-"),
  # Matters while its argument is evaluated, so that argument must not be evaluated before.
  code_runner = c(
    "try", "tryCatch", "withCallingHandlers", "suppressWarnings", "suppressMessages", "system.time", "capture.output"
  ),
  # Means something else outside the function's own frame.
  frame_function = c(
    "parent.frame", "environment", "sys.call", "sys.function", "sys.frame", "sys.nframe", "match.call", "match.arg",
    "missing", "nargs", "substitute", "caller_env", "current_env", "enquo", "caller_arg"
  ),
  # Reads the data that a verb around the call is working on.
  context_reader = NULL,
  # Is such a verb.
  data_verb = NULL,

  # Effects.

  # Evaluating it twice does no harm.
  pure = c(
    "(", "if", "+", "-", "*", "/", "^", "%%", "%/%", ":", "!", "&", "|", "&&", "||", "==", "!=", "<", ">", "<=",
    ">=", "%in%", "$", "[", "[[", "c", "list", "length", "nrow", "ncol", "NROW", "NCOL", "dim", "names", "colnames",
    "sum", "mean", "min", "max", "range", "abs", "sqrt", "log", "exp", "round", "floor", "ceiling", "seq_along",
    "seq_len", "rep", "unique", "paste", "paste0", "nchar", "is.null", "is.na", "seq", "rev", "sort", "median", "sd",
    "var", "I", "ifelse", "factor", "grepl", "toupper", "tolower", "as.numeric", "as.integer", "as.character"
  ),
  # Uses nothing but its arguments, on plain data.
  arithmetic = c(
    "(", "{", "if", "for", "while", "repeat", "break", "next", "return", "function", "<-", "=", "<<-", "+", "-", "*",
    "/", "^", "%%", "%/%", ":", "!", "&", "|", "&&", "||", "==", "!=", "$", "[", "[[", "[<-", "[[<-", "$<-", "c",
    "list", "length", "nrow", "ncol", "dim", "names", "sum", "mean", "abs", "sqrt", "log", "exp", "round", "floor",
    "ceiling", "seq_along", "seq_len", "rep", "is.null", "is.na", "is.numeric", "invisible", "numeric", "paste",
    "paste0", "NROW", "NCOL", "nchar", "rev", "seq", "prod", "cumsum", "any", "all", "which", "%in%", "match", "ifelse",
    "switch", "identical", "identity", "force", "missing", "isTRUE", "isFALSE", "is.character", "as.numeric",
    "as.double", "as.integer", "as.logical", "character", "integer", "logical", "unlist", "sin", "cos", "log2", "log10",
    "trunc"
  ),
  # Writes to `stdout()` through R's sinks, or not at all.
  stdout_user = c("cat", "writeLines", "flush", "isatty", "identical", "==", "inherits"),
  # Goes by the locale's order if it is given text.
  comparison = c("<", ">", "<=", ">=", "min", "max", "range", "pmin", "pmax"),
  # Gives the time, or a duration; gives the date.
  time_reader = c("Sys.time", "date", "proc.time", "system.time"), date_reader = "Sys.Date",
  # Gives nothing of what it is given; changes its first argument.
  logger = c("message", "cat", "writeLines", "warning", "on.exit", "Sys.sleep"), changer = "assign",
  # Draws random numbers. Only what a watcher cannot see goes by this.
  random = c(
    "sample", "sample.int", "runif", "rnorm", "rbinom", "rpois", "rexp", "rgamma", "rbeta", "rt", "rchisq", "rf",
    "rlnorm", "rlogis", "rweibull", "rcauchy", "rgeom", "rhyper", "rnbinom", "rmultinom", "rWishart", "r2dtable",
    "jitter", "simulate", "arima.sim", "mvrnorm"
  ),
  # Reads a file or a server, or is called for an effect. The second has the starts of such names.
  outside = c(
    "Sys.getpid", "Sys.glob", "tempfile", "getwd", "scan", "load",
    "source", "dget", "file", "url", "gzfile", "pipe", "dir", "system", "system2", "assign", "set.seed", "library",
    "require"
  ),
  outside_start = c("read", "import", "download", "file.e", "file.i", "file.m", "file.s", "list.files", "load_"),
  # Changes what later code gives.
  setter = c("set.seed", "RNGkind", "options", "Sys.setenv", "Sys.setlocale", "setwd", "local_options"),
  seed_setter = c("set.seed", "clusterSetRNGStream"),
  # A function that calls one matters to its caller, even if its result is not used.
  far_reaching = c(
    "stop", "stopifnot", "warning", "abort", "warn", "signalCondition", "set.seed", "options", "Sys.setenv", "setwd",
    "saveRDS", "write.csv", "eval", "source"
  ),
  # A condition that calls one may ask whether a place is still empty, or what type its value has.
  emptiness_test = c(
    "!", "is.null", "is.na", "exists", "length", "nrow", "NROW", "nzchar", "%in%", "hasName", "isTRUE", "isFALSE",
    "is_null", "is_empty", "env_has", "is.key_missing"
  ),
  type_test = c("is.null", "exists", "is.numeric", "is.character", "is.list"),
  # Gives what its argument gives.
  passing_on = c(
    "(", "invisible", "local", "try", "tryCatch", "withCallingHandlers", "suppressWarnings", "suppressMessages"
  ),
  # Sets a timer; takes no reactive dependency on its argument; gives the visitor's session.
  timer = NULL, isolator = NULL, session_getter = NULL,

  # What `cached()` refuses to wrap: R's syntax, what works on its caller, and what changes the R session.

  syntax = c(
    "quote", "substitute", "expression", "call", "function", "if", "for", "while", "repeat", "switch", "return",
    "missing", "on.exit", "UseMethod", "<-", "<<-", "=", "{", "&&", "||", "$", "@", "~", "::", ":::", "nargs",
    ".Internal", "withVisible", "forceAndCall"
  ),
  caller_bound = c(
    "Recall", "NextMethod", "...elt", "...length", "...names", "ls", "rm", "evalq", "environment", "delayedAssign",
    "match.arg", "match.call", "parent.frame", "sys.call", "sys.calls", "sys.function", "sys.frame", "sys.frames",
    "sys.nframe", "sys.parent", "sys.parents", "sys.on.exit", "sys.status", "returnValue"
  ),
  session_changer = c(
    "options", "Sys.setenv", "Sys.unsetenv", "Sys.setlocale", "setwd", "set.seed", "RNGkind", "RNGversion", "library",
    "require", "attach", "detach", "sink", "setHook", "trace", "untrace", "autoload"
  ),
  # Only works in a method itself.
  method_bound = c("callNextMethod", "callGeneric", "callSuper"),

  # Settings and methods.

  # The first argument names a setting. What one of the second kind gives depends on no argument.
  named_setting = c("getOption", "options", "peek_option", "Sys.getenv", ".C", ".Call", ".Fortran", ".External"),
  setting = "Sys.getlocale",
  # Patterns for the names of settings that differ among processes or machines, and are no entry's needs.
  process_setting = c(
    "^(HOME|PATH|PWD|SHELL|USERPROFILE|TEMP|TMP|TMPDIR|LANG|LANGUAGE|TZDIR)$", "^(LC|XDG|LD|_R)_", "^cachers[._]",
    "^R_(SESSION|HOME|LIBS|ARCH|PLATFORM|USER$|TESTS|BROWSER|PAPERSIZE|[A-Z]*_DIR|[A-Z]*CMD)",
    "^(topLevelEnvironment|keep[.]source.*|keep[.]parse.*|error|device|pager|browser|editor|viewer|repos|timeout)$",
    "^(HTTPUserAgent|download[.]file.*|expressions|defaultPackages|papersize|bitmapType|unzip|showNCalls)$",
    # The first four are in every key.
    "^(contrasts|digits|scipen|OutDec|url[.]method|internet[.]info)$"
  ),
  # The same, for settings of display and of the kind of session, which only count for output.
  display_setting = c(
    "progress|verbos|quiet|colou?rs?($|[._])|width|unicode|hyperlink|interactive|debug|trace|warn|inform|message",
    "show[._]|threads?$|n_?cpus|cores|tty|^(CI|TERM.*|COLORTERM|NO_COLOR|NOT_CRAN|GITHUB_.*|.*EMACS.*)$",
    "RSTUDIO|POSITRON|VSCODE|jupyter|^(useFancyQuotes|max[.]print|try[.]outFile|deparse[.].*|echo|prompt|continue)$"
  ),
  # The environment variables that the client libraries of databases read.
  client_variable = NULL,
  # Takes a note that is called very often, and itself decides whether to go on.
  self_guarded_note = c(
    "note_option", "note_options", "note_variables", "note_sorted", "note_case", "note_time_format", "note_hook",
    "note_clock", "note_sink", "note_loading", "note_parsed", "note_fork_stream", "note_setting", "note_locale",
    "note_stdout"
  ),
  # The starts of the names, and the packages, that bring in the time zone.
  date_time_start = c(
    "as.POSIX", ".POSIX", "POSIX", "format.POSIX", "strptime", "strftime", "ISOdate", "Sys.time", "difftime",
    "file.mtime"
  ),
  date_time_package = NULL,
  # May give a value a class that stands in the code as text.
  class_setter = c("structure", "class<-", "oldClass<-", "attr<-", "new"),
  # R and packages call it on any object, so its methods matter though the code does not name it.
  common_generic = c(
    "print", "format", "toString", "summary", "as.character", "as.double", "as.list", "as.data.frame", "length", "c",
    "[", "[[", "$", "+", "==", "Ops", "Math", "Summary"
  ),
  # The method that copies an object. Its code is the same everywhere, and would seem to reach every variable.
  cloner = NULL,

  # Files. The trait `file_function` has the names in all `file_notes`, and `file_reader` the readers among them.

  # Code calls it so often that it is only watched where readers can't be.
  path_builder = c("paste", "paste0", "sprintf"),
  # Leaves the file to `write.table()`.
  indirect_writer = c("write.csv", "write.csv2"),
  # Has its note after its body, and an invisible result.
  invisible = c("library", "require", "load"),
  # The start of the name of a function that only works on the text of a path.
  text_function_start = NULL,
  # A file with this extension has no companions.
  whole_file_extension = c("csv", "tsv", "txt", "rds", "rda", "rdata", "r", "pdf", "gz", "log"),
  # Runs code where no watcher is: in another process, or after the call has returned.
  worker_package = NULL,
  cluster_function = c(
    "parLapply", "parSapply", "parLapplyLB", "parApply", "clusterApply", "clusterApplyLB", "clusterMap", "clusterCall",
    "clusterEvalQ"
  ),

  # Classes. The traits `keyed_class` and `viewed_class` have those in the adapters' `keys` and `views`.

  # Can change, and hold itself, while no variable does.
  changing_class = "hashtab",
  # A value may refer to one, but it is no part of the value.
  shared_class = NULL,
  # Is no data, and may be one caller's own.
  reference_class = NULL,
  connection_class = "connection",
  database_file_class = NULL,
  # Whatever pointers it holds come through serialization, are made anew, or are not used.
  self_contained_class = c("hashtab", "srcfile"),
  # An object's environments are no state of its own.
  stateless_class = NULL,
  # A copy would not work. Nothing in an opaque one needs to be parted from its surroundings either.
  uncopied_class = c("srcfile", "cachers_marker"),
  opaque_class = c("srcref", "srcfile", "cachers_marker"),
  # Only works with one other object.
  tied_class = NULL,
  # Is changed in place.
  table_class = NULL,
  # Keeps 64 raw bits in each double, so what looks like a missing value is data. Keys go by this.
  raw_bits_class = NULL,
  # A list with incidental parts; a generic function that holds its methods.
  plot_class = NULL, generic_class = NULL,
  # Its view stays the same for the same object, as long as what it has passed to `watch_view()` does.
  checked_class = NULL,

  # Attributes and elements. Keys go by the last three.

  # The value works without what this leads to.
  incidental_part = ".Environment",
  # Holds the frame in which the value was made.
  calling_frame_part = NULL,
  # A pointer that stands for nothing in the value.
  idle_pointer = "versionKey",
  # The pointer that marks a table, and what such a table keeps only for its own speed.
  table_mark = NULL, table_aid = NULL,

  # Packages.

  # This package, and any that imports it, draws letters for temporary names.
  naming_package = NULL,
  # Changes plain data frames and vectors in place.
  in_place_package = NULL,
  # The frames in its objects hold their callers' frames for no lasting reason.
  frame_keeping_package = NULL,
  # The package's reference-class objects make their field `Ptr` anew from the others, whenever they need it.
  pointer_remaking_package = NULL,
  # Makes caches, whose methods share a frame with one of these variables.
  cache_package = "cachers", cache_variable = "handle"
)
