# What is noted when a function that reads a setting is called.

# A setting `is_left` if the user's code has set it.
add_setting <- function(reader, name, package = "", is_display = FALSE, is_left = FALSE) {
  add_event(list(
    kind = "settings", reader = reader, name = name, package = package, is_display = is_display, is_left = is_left
  ))
}

# `frame` is that of the watcher.
note_settings <- function(reader, names, frame) {
  noted <- session$interest$noted
  if (!is.null(noted) && is.character(names)) {
    for (name in names) if (is.null(noted[[paste0(reader, name)]])) note_new_setting(reader, name, frame, noted)
  }
}

note_new_setting <- function(reader, name, frame, noted) {
  kind <- if (is.na(name) || !nzchar(name)) "process" else kind_of_setting(name)
  package <- if (kind != "process") responsible_package(frame)
  if (kind == "process" || !is.null(package)) noted[[paste0(reader, name)]] <- TRUE
  if (!is.null(package)) add_setting(reader, name, package, kind == "display" && !is_named_by_user(frame))
}

is_named_by_user <- function(frame) {
  is.null(package_of_frame(caller_of(frame)))
}

kind_of_setting <- function(name) {
  session$setting_kinds[[name]] <- session$setting_kinds[[name]] %||% {
    matches <- function(trait) any(vapply(known(trait), grepl, NA, name, ignore.case = TRUE, useBytes = TRUE))
    if (matches("process_setting")) "process" else if (matches("display_setting")) "display" else "result"
  }
}

note_option <- function(name) {
  note_settings("getOption", name, parent.frame())
}

note_options <- function(arguments) {
  is_read <- !nzchar(rlang::names2(arguments)) & vapply(arguments, is_string, NA)
  note_settings("getOption", unlist(arguments[is_read]), parent.frame())
}

note_variables <- function(names) {
  note_settings("Sys.getenv", names, parent.frame())
}

# For `options()` and `Sys.setenv()` in the user's code. A hit needs what they have set to be still there.
note_setting_left <- function(reader, arguments) {
  names <- rlang::names2(arguments)
  if (reader == "getOption") note_settings(reader, unlist(Filter(is_string, arguments[!nzchar(names)])), parent.frame())
  for (name in names[nzchar(names)]) if (is_watching()) add_setting(reader, name, is_left = TRUE)
}

# Text that the user's code captures may go into the result, with all that its layout depends on.
note_sink <- function(file) {
  is_users <- identical(responsible_package(parent.frame()), "")
  if (is_users) add_setting("getOption", "width", is_display = TRUE, is_left = TRUE)
}

# For a function whose compiled code reads these.
note_compiled_settings <- function(trait) {
  for (name in known(trait)) if (is_first_note(paste0("Sys.getenv", name))) add_setting("Sys.getenv", name)
}

# For a reader in an adapter's `settings` that has only the one setting.
note_setting <- function(name) {
  note_settings(name, name, parent.frame())
}

note_sorted <- function(vectors, method = NULL) {
  is_text <- function(x) is.character(x) && length(x) > 1L
  name <- "how the locale sorts"
  is_new <- is.null(session$interest$noted[[paste0(name, name)]])
  if (is_new && any(vapply(vectors, is_text, NA)) && !identical(method, "radix")) {
    note_settings(name, name, parent.frame())
  }
}

note_case <- function(texts) {
  is_ascii <- is.character(texts) && !any(grepl("[^\001-\177]", texts, useBytes = TRUE))
  name <- if (is_ascii) "how the locale changes case" else "how the locale changes the case of accents"
  note_settings(name, name, parent.frame())
}

note_time_format <- function(format) {
  name <- "how the locale names months"
  if (names_months(format)) note_settings(name, name, parent.frame())
}

note_locale <- function(category) {
  name <- "how the locale names months"
  if (identical(category, "LC_TIME")) note_settings(name, name, parent.frame())
}

names_months <- function(formats) {
  is.character(formats) && any(grepl("%[aAbBchprxX+]", formats, useBytes = TRUE))
}

# Primitives compare texts, and have no watchers. Nor has a method that is found in R's table, or a list's element.
note_named_settings <- function(names, texts) {
  settings <- c(
    if (length(texts) > 0L && any(names %in% known("comparison"))) "how the locale sorts",
    if (any(names %in% c("months", "weekdays")) || ("format" %in% names && names_months(texts))) {
      "how the locale names months"
    },
    unlist(session$named_settings[names(session$named_settings) %in% names])
  )
  for (name in settings) add_setting(name, name)
}
