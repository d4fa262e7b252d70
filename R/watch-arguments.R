# Paths that a package's function is given, whatever it does with them. Its watcher looks at the arguments that the
# function has evaluated, once that returns.

# A function that has had so many calls in a row with no path is no longer watched.
most_idle_calls <- 500L

note_arguments <- function(frame, name, formals) {
  if (!is_watching()) {
    return()
  }
  names <- setdiff(intersect(formals, names(frame)), "...")
  values <- settled_values(names, frame)
  pending <- lapply(setdiff(names, names(values)), promise_code, frame)
  values <- c(values, if ("..." %in% formals) settled_dots("...", frame), lapply(pending, preview_text))
  count <- session$file_count
  note_possible_paths(texts_among(values), with_folders = !grepl(text_function_pattern(), name))
  idle <- session$interest$idle_calls
  idle[[name]] <- if (session$file_count > count) 0L else sum(idle[[name]], 1L)
  if (idle[[name]] == most_idle_calls) session$interest$unwatch(name)
}

# A function may evaluate the code of its argument anew, as `match.call()` lets it. That is repeated here if it only
# builds text from variables that have their values.
preview_text <- function(quosure) {
  code <- rlang::quo_get_expr(quosure)
  home <- rlang::quo_get_env(quosure)
  is_known <- function(code) {
    if (missing(code)) {
      FALSE
    } else if (is.call(code) && name_of_callee(code) %in% c("file.path", known("path_builder"))) {
      all(vapply(as.list(code)[-1L], is_known, NA))
    } else {
      is.character(code) || is.numeric(code) || is.vector(value_at(code, home))
    }
  }
  if (!rlang::quo_is_missing(quosure) && is_known(code)) {
    tryCatch(suppressWarnings(eval(code, promise_home(quosure))), error = function(error) NULL)
  }
}

# For a function that would replace the watcher's `on.exit()`. Its arguments are looked at when the cached call ends.
hold_arguments <- function(frame, name, formals) {
  held <- session$held_arguments
  if (is_watching() && sum(names(held) == name) < most_idle_calls) {
    session$held_arguments <- c(held, `names<-`(list(list(frame = frame, name = name, formals = formals)), name))
  }
}

note_held_arguments <- function() {
  held <- session$held_arguments
  session$held_arguments <- NULL
  for (call in held) note_arguments(call$frame, call$name, call$formals)
}

text_function_pattern <- function() {
  paste0("^(", paste(known("text_function_start"), collapse = "|"), ")")
}

# The strings in vectors and in records. A table's cells are data, and so is a long vector that starts with no path.
texts_among <- function(values, depth = 0L) {
  unlist(use.names = FALSE, lapply(values, function(value) {
    if (!missing(value) && typeof(value) %in% c("character", "list")) texts_of(value, depth)
  }))
}

texts_of <- function(value, depth) {
  is_short <- length(unclass(value)) <= 100L
  if (is.character(value)) {
    texts <- as.vector(unclass(value))
    if (is_short || length(places_of(texts[1:10], "presence", "guess")$path) > 0L) texts
  } else if (all(is_short, depth < 3L, !is.data.frame(value))) {
    texts_among(unclass(value), depth + 1L)
  }
}

# Any of the texts may name a file, a folder or a glob, or have such a name in quotes, as SQL does.
note_possible_paths <- function(texts, with_folders = TRUE) {
  if (length(texts) == 0L) {
    return()
  }
  texts <- unique(c(texts, quoted_in(texts)))
  note_with_companions(texts)
  if (with_folders) {
    note_folders(texts)
    globs <- grep("^[^\n'\"(|^$+]*[*][^ '\"()|$]*[.][[:alnum:]]+$", texts, value = TRUE, useBytes = TRUE)
    lapply(globs, note_glob)
  }
}

note_statement <- function(statement) {
  if (is.character(statement) && length(statement) > 0L) note_possible_paths(quoted_in(as.vector(statement)))
}

quoted_in <- function(texts) {
  texts <- texts[grepl("['\"]", texts, useBytes = TRUE) & nchar(texts, "bytes") <= longest_statement]
  if (length(texts) == 0L) {
    return(NULL)
  }
  quoted <- unlist(regmatches(texts, gregexpr("'[^'\n]*'|\"[^\"\n]*\"", texts, useBytes = TRUE)))
  # A table's name is quoted too, and is no folder.
  quoted <- grep("^'|[./]", quoted, value = TRUE, useBytes = TRUE)
  `Encoding<-`(gsub("^.|.$", "", quoted, useBytes = TRUE), "unknown")
}

longest_statement <- 100000L

# As a shapefile has a `.dbf` beside it.
note_with_companions <- function(texts) {
  note_files("guess", texts, "content")
  extensions <- tolower(sub(".*[.]", "", printable(texts)))
  candidates <- texts[grepl(".", texts, fixed = TRUE, useBytes = TRUE) & !extensions %in% known("whole_file_extension")]
  files <- places_of(candidates, "companions", "guess")
  note_files("guess", files$given, "companions")
  folders <- sub("[^/\\\\]*$", "", files$given, useBytes = TRUE)
  names <- strsplit(files$state, "/", fixed = TRUE)
  note_files("guess", paste0(rep(folders, lengths(names)), unlist(names)), "content")
}

# The project's folder, those above it and the temporary one are named for other reasons than to be read.
note_folders <- function(texts) {
  folders <- places_of(texts, "presence", "folder")$given
  if (length(folders) > 0L) {
    special <- paste0(normalizePath(c(".", tempdir(), "~"), "/", mustWork = FALSE), "/")
    is_special <- function(path) any(startsWith(special, sub("/?$", "/", normalizePath(path, "/"))))
    note_files("guess", Filter(Negate(is_special), folders), "folder")
  }
}

note_glob <- function(glob) {
  if (grepl("**", glob, fixed = TRUE)) {
    return(note_folders(sub("[^/]*[*].*", "", glob)))
  }
  # Another host's path is never looked at.
  if (!grepl("://|^//|^\\\\", glob, useBytes = TRUE)) {
    note_files("guess", add_listings(list(lister = "Sys.glob", arguments = list()), glob), "content")
  }
}

# No watcher runs in another process, or after the call has returned. So where a path may be built there, all that it
# could be built from counts.
note_unseen_reads <- function(texts) {
  texts <- printable(setdiff(texts, places_of(texts, "presence", "guess")$given))
  starts <- sub("[%{*].*", "", texts)
  note_folders(unique(c(starts, sub("[^/]*$", "", starts))))
  endings <- grep("^([^/ ]*[%{][^/ ]*)?[.][[:alnum:]]{1,8}$", texts, value = TRUE)
  for (ending in unique(sub(".*[.]", "*.", endings))) note_glob(ending)
}
