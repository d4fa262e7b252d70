# The functions that work on files, and what a watcher is to note when one of them is called.

# By package. Each note is made in the function's frame: after its body if it uses `.value`, and otherwise before.
file_notes <- list(
  base = alist(
    file = note_opened(description, open), gzfile = note_opened(description, open),
    bzfile = note_opened(description, open), xzfile = note_opened(description, open), open = note_opened(con, ...),
    unz = note_read(description), dget = note_read(file), parse = note_read(file), source = note_read(file),
    sys.source = note_read(file), file.exists = note_tested(c(...)), dir.exists = note_tested(paths),
    file.access = note_tested(names), file.size = note_tested(c(...), "size"), file.info = note_tested(c(...), "times"),
    file.mtime = note_tested(c(...), "times"), list.files = note_listed("list.files", path),
    dir = note_listed("list.files", path), list.dirs = note_listed("list.dirs", path),
    Sys.glob = note_listed("Sys.glob", paths), cat = note_written(file, append), sink = note_written(file, append),
    dput = note_written(file), dump = note_written(file, append), file.create = note_written(c(...)),
    file.remove = note_written(c(...)), unlink = note_written(x), dir.create = note_written(path),
    file.copy = note_copied(from, to), file.rename = note_copied(from, to), tempfile = note_temporary(.value),
    file.path = note_built(.value), system.file = note_built(.value), system = note_command(command),
    system2 = note_command(c(command, args, stdin)), pipe = note_command(description),
    paste = note_built(.value), paste0 = note_built(.value), sprintf = note_built(.value),
    library = note_attached(.value), require = note_attached(.value), source = note_script(file),
    parse = note_parsed(.value), str2lang = note_parsed(.value), str2expression = note_parsed(.value),
    readRDS = note_read(file), readRDS = note_loaded(.value), load = note_read(file),
    load = note_loaded(mget(.value, envir))
  ),
  utils = alist(
    count.fields = note_read(file), unzip = note_read(zipfile), untar = note_read(tarfile),
    file_test = note_tested(x), capture.output = note_written(file, append)
  ),
  tools = alist(
    md5sum = note_read(files), sha256sum = note_read(files), list_files_with_exts = note_listed("list.files", dir)
  ),
  grDevices = alist(
    pdf = note_written(file), png = note_written(filename), jpeg = note_written(filename), svg = note_written(filename)
  ),
  fs = alist(
    file_exists = note_tested(path), dir_exists = note_tested(path), is_file = note_tested(path),
    is_dir = note_tested(path), file_access = note_tested(path), file_size = note_tested(path, "size"),
    file_info = note_tested(path, "times"), dir_ls = note_listed("dir_ls", path), dir_map = note_listed("dir_ls", path),
    dir_info = note_described(path), file_create = note_written(path), dir_create = note_written(path),
    file_delete = note_written(path), file_copy = note_copied(path, new_path), file_move = note_copied(path, new_path),
    file_temp = note_temporary(.value), path = note_built(.value), path_package = note_built(.value)
  ),
  DBI = alist(
    dbConnect = note_built(.value), dbGetQuery = note_read(conn), dbSendQuery = note_read(conn),
    dbReadTable = note_read(conn), dbListTables = note_read(conn), dbListFields = note_read(conn),
    dbExecute = note_written(conn, TRUE), dbWriteTable = note_written(conn, TRUE),
    dbAppendTable = note_written(conn, TRUE)
  ),
  cachers = alist(file_key = note_read(paths)),
  data.table = alist(fread = note_input(input), fread = note_read(file), fread = note_command(cmd)),
  here = alist(here = note_built(.value)),
  jsonlite = alist(fromJSON = note_read(txt)),
  knitr = alist(knit = note_read(input)),
  openxlsx = alist(getSheetNames = note_read(file)),
  qs2 = alist(qs_read = note_read(file), qs_read = note_loaded(.value)),
  readxl = alist(excel_sheets = note_read(path)),
  rmarkdown = alist(render = note_read(input)),
  vroom = alist(vroom = note_read(file), vroom_lines = note_read(file), vroom_fwf = note_read(file)),
  withr = alist(local_tempfile = note_temporary(.value), local_tempdir = note_temporary(.value))
)

# Any other function of a package is known by its name, and its path by the name of the argument.
reader_pattern <- "(^|[._])[a-z]?(read|load|import|scan)"
writer_pattern <- "(^|[._])[a-z]{0,2}(write|save|export)|download"
path_pattern <- "(^|_|[a-z])[fF]ile(s|name)?$|^(paths?|con|dsn|input|sink)$"

# These make code of what has been read. It matters whoever calls them.
code_makers <- list(parse = "base", str2lang = "base", str2expression = "base", readRDS = "base")
code_notes <- c("note_parsed", "note_loaded")

# Code calls these so often that they are only watched where readers can't be.
text_builders <- c("paste", "paste0", "sprintf")

noted_names <- setdiff(unlist(lapply(file_notes, names)), text_builders)

# The functions whose notes say what a result came from. The others only matter beside those.
reading_names <- unlist(lapply(file_notes, function(notes) {
  makers <- vapply(notes, function(note) as.character(note[[1L]]), "")
  names(notes)[!makers %in% c("note_written", "note_temporary", "note_built", "note_attached", "note_parsed")]
}), use.names = FALSE)

# These leave the file to `write.table()`.
indirect_writers <- c("write.csv", "write.csv2")

# Those among the above whose note follows their body, and whose result is invisible.
invisible_functions <- c("library", "require", "load")

# Every function of these packages that reads a user's file is among the above.
known_packages <- c(
  "base", "stats", "utils", "methods", "tools", "graphics", "grDevices", "splines", "data.table", "dplyr", "forcats",
  "fs", "ggplot2", "glue", "lubridate", "magrittr", "purrr", "rlang", "stringr", "tibble", "tidyr", "tidyselect"
)
# These run code in other processes, where no watcher is.
worker_packages <- c("parallel", "future", "future.apply", "furrr", "foreach", "callr", "mirai")

are_file_functions <- function(names) {
  names %in% noted_names | grepl(reader_pattern, names, useBytes = TRUE) | grepl(writer_pattern, names, useBytes = TRUE)
}

are_readers <- function(names) {
  names %in% reading_names | grepl(reader_pattern, names, useBytes = TRUE)
}

# A list of calls, for a package's closure that goes by this name.
notes_for <- function(fn, name) {
  notes <- file_notes[[getNamespaceName(topenv(environment(fn)))]]
  if (name %in% names(notes)) notes[names(notes) == name] else inferred_notes(fn, name)
}

inferred_notes <- function(fn, name) {
  arguments <- names(formals(fn))
  paths <- grep(path_pattern, arguments, value = TRUE)
  if (length(paths) == 0L && grepl("^read[._]", name)) paths <- setdiff(arguments[1L], "...")
  if (length(paths) > 0L) {
    # An argument that only counts by its code must stay unevaluated.
    if ("match.call" %in% called_by(fn)) paths <- intersect(paths, all.names(body(fn)))
    paths <- lapply(setdiff(paths, quoted_names(fn)), as.name)
    if (grepl(writer_pattern, name)) {
      lapply(paths, function(path) call("note_written", path, if ("append" %in% arguments) quote(append)))
    } else if (grepl(reader_pattern, name)) {
      lapply(paths, function(path) call("note_read", path))
    }
  }
}

takes_path <- function(fn) {
  any(grepl(path_pattern, names(formals(fn))))
}
