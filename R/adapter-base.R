# R's own classes, settings and functions for files, and our cached functions.

adapter_base <- function() {
  option <- list(read = function(name, is_isolated) getOption(name), all = options)
  list(
    keys = list(
      cachers_cached = only_if(is.function, function(x) {
        state <- state_of(x)
        mget(c("original", "ignore", "depends", if (!is.null(state$tags)) "tags"), state)
      }),
      stepfun = only_if(is.function, function(x) list(class(x), body(x), environment(x))),
      hashtab = only_if(function(x) is.list(x) && typeof(.subset2(x, 1L)) == "externalptr", table_parts),
      connection = function(x) if (!is.null(attr(x, "conn_id"))) FALSE
    ),
    views = list(
      connection = function(x, is_whole, visited) if (!is.null(attr(x, "conn_id"))) open_connection_parts(x, is_whole),
      NativeSymbolInfo = function(x, is_whole, visited) if (is.list(x)) routine_parts(x)
    ),
    wrappers = list(cachers_cached = function(x) state_of(x)$original),
    paths = list(connection = unopened_path),
    settings = list(
      getOption = option, options = option, peek_option = option,
      Sys.getenv = list(
        read = function(name, is_isolated) Sys.getenv(name, NA), all = function() as.list(Sys.getenv())
      ),
      Sys.getlocale = list(read = function(name, is_isolated) Sys.getlocale()),
      "how the locale sorts" = locale_reader("LC_COLLATE", function() {
        order(c("a", "B", "A", "b", "_c", "\u00e9", "z", "1", "\u00e5", " d", "ch", "\u00f6", "o", "h"))
      }),
      "how the locale changes case" = locale_reader("LC_CTYPE", function() c(toupper("i"), tolower("I"))),
      "how the locale changes the case of accents" = locale_reader("LC_CTYPE", function() {
        c(toupper("i\u00e9\u03b1"), tolower("I\u00c9"))
      }),
      "how the locale names months" = locale_reader("LC_TIME", function() {
        format(ISOdate(2001L, 1:12, 1:12, 13L), "%B %b %A %a")
      })
    ),
    file_notes = base_file_notes,
    probes = base_probes,
    listers = list(
      list.files = list(
        arguments = c("pattern", "all.files", "recursive", "ignore.case", "include.dirs", "no.."),
        list = function(...) list.files(..., full.names = TRUE)
      ),
      list.dirs = list(arguments = "recursive", list = function(...) list.dirs(...)),
      Sys.glob = list(list = function(...) Sys.glob(...))
    )
  )
}

# Locales that do the same with a sample count as one.
locale_reader <- function(category, sample) {
  samples <- list()
  list(read = function(name, is_isolated) {
    locale <- paste(Sys.getlocale(category), if (category == "LC_COLLATE") icuGetCollate("valid"), "locale")
    if (is.null(samples[[locale]])) samples[[locale]] <<- sample()
    samples[[locale]]
  })
}

# Whatever opens a file or reads a setting in R's own way comes through one of these.
base_probes <- list(
  base = list(
    file = ~note_opened(description, open), gzfile = ~note_opened(description, open),
    bzfile = ~note_opened(description, open), xzfile = ~note_opened(description, open), open = ~note_opened(con, ...),
    unz = ~note_read(description), file.exists = ~note_searched(c(...)), file.access = ~note_searched(names),
    normalizePath = ~note_resolved(path), path.expand = ~note_resolved(path), Sys.readlink = ~note_links(paths),
    list.files = ~note_listed("list.files", path, TRUE), dir = ~note_listed("list.files", path, TRUE),
    Sys.glob = ~note_listed("Sys.glob", paths, TRUE), file.create = ~note_written(c(...)),
    file.copy = ~note_copied(from, to), file.rename = ~note_copied(from, to), tempfile = ~note_temporary(.value),
    system = ~note_command(command), system2 = ~note_command(c(command, args, stdin)), parse = ~note_parsed(.value),
    str2lang = ~note_parsed(.value), str2expression = ~note_parsed(.value), readRDS = ~note_loaded(.value),
    loadNamespace = ~note_loading(NULL), attachNamespace = ~note_loading(NULL), getHook = ~note_hook(hookName),
    getOption = ~note_option(x), options = ~note_options(list(...)), Sys.getenv = ~note_variables(x),
    Sys.getlocale = ~note_locale(category), sink = ~note_sink(NULL), order = ~note_sorted(list(...), method),
    sort.int = ~note_sorted(list(x), method), rank = ~note_sorted(list(x)), toupper = ~note_case(x),
    tolower = ~note_case(x), format.POSIXlt = ~note_time_format(format), strptime = ~note_time_format(format),
    Sys.Date = ~note_date(""), Sys.time = ~note_clock("Sys.time"), date = ~note_clock("date"),
    system.time = ~note_clock("system.time"), stdout = ~note_stdout(NULL)
  ),
  graphics = list(plot.xy = ~note_drawn(NULL)),
  grid = list(drawGrob = ~note_drawn(NULL)),
  parallel = list(mc.set.stream = ~note_fork_stream(.value))
)

base_file_notes <- list(
  base = list(
    file = ~note_opened(description, open), gzfile = ~note_opened(description, open),
    bzfile = ~note_opened(description, open), xzfile = ~note_opened(description, open), open = ~note_opened(con, ...),
    unz = ~note_read(description), dget = ~note_read(file), parse = ~note_read(file), source = ~note_read(file),
    sys.source = ~note_read(file), file.exists = ~note_tested(c(...)), dir.exists = ~note_tested(paths),
    file.access = ~note_tested(names), file.size = ~note_tested(c(...), "size"),
    file.info = ~note_tested(c(...), "times"), file.mtime = ~note_tested(c(...), "times"),
    list.files = ~note_listed("list.files", path), dir = ~note_listed("list.files", path),
    list.dirs = ~note_listed("list.dirs", path), Sys.glob = ~note_listed("Sys.glob", paths),
    normalizePath = ~note_links(path), path.expand = ~note_built(path),
    options = ~note_setting_left("getOption", list(...)),
    Sys.setenv = ~note_setting_left("Sys.getenv", list(...)), dump = ~note_written(file, append),
    file.create = ~note_written(c(...)), file.remove = ~note_written(c(...)),
    unlink = ~note_written(x), dir.create = ~note_written(path), file.copy = ~note_copied(from, to),
    file.rename = ~note_copied(from, to), tempfile = ~note_temporary(.value), file.path = ~note_built(.value),
    system.file = ~note_built(.value), system = ~note_command(command),
    system2 = ~note_command(c(command, args, stdin)), system = ~note_compiled_settings("client_variable"),
    system2 = ~note_compiled_settings("client_variable"), pipe = ~note_command(description),
    paste = ~note_built(.value),
    paste0 = ~note_built(.value), sprintf = ~note_built(.value), library = ~note_attached(.value),
    require = ~note_attached(.value), source = ~note_script(file), parse = ~note_parsed(.value),
    str2lang = ~note_parsed(.value), str2expression = ~note_parsed(.value), readRDS = ~note_read(file),
    readRDS = ~note_loaded(.value), load = ~note_read(file), load = ~note_loaded(mget(.value, envir))
  ),
  utils = list(
    count.fields = ~note_read(file), unzip = ~note_read(zipfile), untar = ~note_read(tarfile),
    file_test = ~note_tested(x), capture.output = ~note_written(file, append)
  ),
  tools = list(
    md5sum = ~note_read(files), sha256sum = ~note_read(files), list_files_with_exts = ~note_listed("list.files", dir)
  ),
  grDevices = list(
    pdf = ~note_written(file), png = ~note_written(filename), jpeg = ~note_written(filename),
    svg = ~note_written(filename)
  ),
  cachers = list(file_key = ~note_read(paths))
)

table_parts <- function(table) {
  pairs <- list()
  utils::maphash(table, function(key, value) pairs[[length(pairs) + 1L]] <<- list(key = key, value = value))
  pairs[byte_order(vapply(pairs, function(pair) cache_key(pair$key), ""))]
}

# Reading moves a connection on. One that is only written to is a log, and a socket leads to remote data.
open_connection_parts <- function(connection, is_whole) {
  about <- tryCatch(summary.connection(connection), error = function(error) NULL)
  if (identical(about$opened, "closed")) {
    about[c("description", "class")]
  } else if (is_whole || (identical(about$`can read`, "yes") && !inherits(connection, c("sockconn", "servsockconn")))) {
    "connection"
  } else {
    list()
  }
}

# A package's compiled routine has another address in each process, so it counts by its library's file.
routine_parts <- function(routine) {
  library <- unclass(routine$dll)
  if (is_string(library$name) && isNamespaceLoaded(library$name) && file.exists(library$path)) {
    notes <- notes_on(library$handle)
    notes$hash <- notes$hash %||% cache_key(readBin(library$path, "raw", file.size(library$path)))
    list(routine$name, notes$hash)
  }
}

# A connection that is open was noted when it was opened.
unopened_path <- function(connection) {
  is_file <- any(class(connection)[[1L]] == c("file", "gzfile", "bzfile", "xzfile"))
  if (is_file && any(connection == getAllConnections()) && !isOpen(connection)) summary(connection)$description
}
