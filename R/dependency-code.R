# Code that only shows while a call runs: in a script, a template or a document that it reads, or in a saved function.
#
# Stored: `list(code, hash)`. The code has lost its strings, which may be secrets, but for those that name something.

dependency_code <- function() {
  label <- "what the code in its files reaches"
  present <- function(fact, state, lookup) {
    replace(fact, "hash", list(code_hash(fact$code, tracking_of(state, lookup$key))))
  }
  list(
    record = function(miss, events, rows) code_fact(events, tracking_of(miss$state, miss$lookup$key)),
    check = function(fact, state, lookup) if (!identical(present(fact, state, lookup), fact)) label,
    describe = function(fact) label,
    inherit = function(fact, state, lookup) add_event(list(kind = "code", code = fact$code)),
    present = present
  )
}

# A larger file is taken for data.
longest_template <- 2^20

note_script <- function(file) {
  path <- paths_in(file)
  if (is_string(path) && file.exists(path)) {
    note_code(tryCatch(suppressWarnings(parse(path, keep.source = FALSE)), error = function(error) NULL))
  } else {
    note_code(lapply(words_of_files(), as.name))
  }
}

# Packages parse code of their own too. It is the user's if all its words stand in the files that were read.
note_parsed <- function(code) {
  if (session$file_count > 0 && is_watching() && !is_loading() && !identical(parent.env(parent.frame(2L)), namespace)) {
    words <- words_in(all.names(code))
    if (length(words) > 0L && all(words %in% words_of_files())) note_code(if (is.expression(code)) code else list(code))
  }
}

note_loaded <- function(value) {
  pieces <- lapply(.Call(C_code_in, list(value)), function(code) {
    home <- environment(code)
    if (is.environment(home) && is.null(package_of(topenv(home)))) {
      saved <- unlist(lapply(local_environments(home), all_names))
      with_locals(if (is.function(code)) code_of(code) else as.call(as.list(unclass(code))), saved)
    }
  })
  note_code(c(if (is.language(value) && !is.object(value)) value, Filter(Negate(is.null), pieces)))
}

# A template such as whisker's looks the names in `{{ }}` up, and parses nothing.
note_placeholders <- function(rows) {
  if (length(rows$path) == 0L) {
    return()
  }
  texts <- vapply(text_files(rows), text_of, "")
  texts <- texts[grepl("{{", texts, fixed = TRUE, useBytes = TRUE)]
  words <- words_in(unlist(regmatches(texts, gregexpr("[{][{][^}]*", texts, useBytes = TRUE))))
  note_code(lapply(unique(c(words, words_in(chartr(".", " ", words)))), as.name))
}

# `statements` are about to be evaluated.
note_code <- function(statements) {
  if (length(statements) == 0L || !is_watching() || session$interest$ignores_files) {
    return()
  }
  tracking <- session$interest$tracking()
  code <- as.call(c(quote(`{`), as.list(statements)))
  mentions <- scan_code(code)
  # What the code itself defines is no input.
  new <- Filter(x = mentions$name[mentions$how == "bound"], function(name) {
    !any(vapply(tracking$scopes, binds, NA, name))
  })
  session$texts$defined <- union(session$texts$defined, new)
  code <- with_locals(code, intersect(session$texts$defined, mentions$name))
  plans <- code_plans(code, tracking)
  add_event(list(kind = "code", code = code, tracking = tracking, plans = plans))
  for (plan in plans) session$interest$watch_plan(plan)
}

with_locals <- function(code, names) {
  call("function", as.pairlist(empty_formals(unique(as.character(names)))), code)
}

# A plan for each place where the code may mean something else. `earlier` ones serve as long as they hold.
code_plans <- function(code, tracking, earlier = list()) {
  names <- scan_code(code)$name
  homes <- unique(c(tracking$origin, Filter(function(home) any(names %in% all_names(home)), tracking$scopes)))
  lapply(homes, function(home) {
    known <- Find(function(plan) identical(plan$home, home), earlier)
    if (!is.null(known) && .Call(C_refresh_plan, known)) {
      return(known)
    }
    c(.Call(C_plan_function, as.function(list(code), home), known, list(ignored = tracking$ignored)), home = home)
  })
}

# `NULL` if the code cannot be tracked.
code_hash <- function(code, tracking) {
  memo <- tracking$memo
  earlier <- if (identical(memo$text$code, code)) memo$text$plans
  memo$text <- list(code = code, plans = code_plans(code, tracking, earlier))
  if (is.null(first_problem(memo$text$plans))) cache_key(lapply(memo$text$plans, `[[`, "key"))
}

first_problem <- function(plans) {
  Find(Negate(is.null), lapply(plans, function(plan) plan$effect %||% plan$problem))
}

code_fact <- function(events, tracking) {
  if (length(events) == 0L) {
    return(NULL)
  }
  for (event in Filter(function(event) !is.null(event$plans), events)) check_unchanged(event)
  code <- as.call(c(quote(`{`), unique(lapply(events, `[[`, "code"))))
  mentions <- scan_code(code)
  code <- without_strings(code, c(
    mentions$settings, mentions$name[mentions$how != "text"], mentions$detail, names(options()),
    names(Sys.getenv()), unlist(lapply(tracking$scopes, all_names))
  ))
  hash <- code_hash(code, tracking)
  if (is.null(hash)) do.call(stop_uncached, first_problem(tracking$memo$text$plans))
  list(code = code, hash = hash)
}

check_unchanged <- function(event) {
  before <- unlist(lapply(event$plans, part_hashes))
  now <- unlist(lapply(code_plans(event$code, event$tracking, event$plans), part_hashes))
  changed <- intersect(differences(before, now), names(before))
  if (length(changed) > 0L) stop_uncached("changed", changed[[1L]])
}

without_strings <- function(code, kept) {
  if (is.character(code)) {
    replace(code, !code %in% kept, "")
  } else if (is.call(code) || (is.pairlist(code) && !is.null(code))) {
    parts <- lapply(as.list(code), without_strings, kept)
    if (is.call(code)) as.call(parts) else as.pairlist(parts)
  } else if (is.symbol(code) || (is.atomic(code) && length(code) == 1L)) {
    code
  }
}

# Each file is read once in a call.
words_of_files <- function() {
  known <- session$texts$file_count %||% 0
  if (known < session$file_count) {
    texts <- vapply(text_files(.Call(C_file_rows_since, known)), text_of, "")
    session$texts[c("words", "file_count")] <- list(union(session$texts$words, words_in(texts)), session$file_count)
  }
  session$texts$words
}

text_files <- function(rows) {
  paths <- unique(rows$path[rows$aspect == "content"])
  paths <- paths[!grepl("[.][ct]sv$", paths, ignore.case = TRUE, useBytes = TRUE)]
  info <- file.info(paths, extra_cols = FALSE)
  paths[which(!info$isdir & info$size > 0 & info$size <= longest_template)]
}

# "" for a file that is no text.
text_of <- function(path) {
  .Call(C_text_in_file, path)
}
