# The settings that R and packages have read during a call. Those that the user's code names are part of the key.
#
# Stored: the columns `reader` and `name`, as in an adapter's `settings`, the `package` that read each, a `hash` of its
# value, and whether it `may_be_unset` because loading a package has set it.

dependency_settings <- function() {
  list(
    start = function(miss) {
      if (!is.null(miss$watch)) {
        miss$options <- list(values = as.list(.Options), package_count = length(loadedNamespaces()))
        note_named_settings(miss$watch$interest$names, miss$watch$literals$texts)
      }
    },
    record = function(miss, events, rows) {
      if (is.null(events)) {
        return(NULL)
      }
      is_captured <- any(vapply(events, function(event) identical(event$name, "width") && event$is_left, NA))
      settings_fact(Filter(function(event) is_captured || !event$is_display, events), miss)
    },
    check = function(fact, state, lookup) changed_settings(fact),
    describe = setting_labels,
    inherit = function(fact, state, lookup) inherit_settings(fact, FALSE),
    present = function(fact, state, lookup) replace(fact, "hash", list(present_hashes(fact))),
    is_quick = always
  )
}

setting_labels <- function(fact) {
  ifelse(fact$reader %in% c("getOption", "Sys.getenv"), sprintf("`%s(\"%s\")`", fact$reader, fact$name), fact$name)
}

changed_settings <- function(fact) {
  is_changed <- present_hashes(fact) != fact$hash
  if (any(is_changed)) setting_labels(fact)[is_changed]
}

present_hashes <- function(fact) {
  hashes <- setting_hashes(fact$reader, fact$name)
  # A package may give an option its usual value as it loads.
  for (at in which(!nzchar(hashes) & nzchar(fact$hash))) {
    if (fact$may_be_unset[[at]]) {
      hashes[[at]] <- fact$hash[[at]]
    } else if (nzchar(fact$package[[at]]) && load_quietly(fact$package[[at]])) {
      hashes[[at]] <- setting_hashes(fact$reader[[at]], fact$name[[at]])
    }
  }
  hashes
}

# "" for a setting that has no value, or one that belongs to this process.
setting_hashes <- function(readers, names) {
  hashes <- character(length(names))
  for (at in seq_along(names)) {
    value <- session$settings[[readers[[at]]]]$read(names[[at]], FALSE)
    if (!is.null(value) && !identical(value, NA_character_) && !is.environment(value)) {
      hashes[[at]] <- setting_hash(names[[at]], value)
    }
  }
  hashes
}

# A theme takes long to hash.
setting_hash <- function(name, value) {
  known <- session$setting_hashes[[name]]
  if (is.null(known) || !identical(known$value, value)) {
    known <- session$setting_hashes[[name]] <- list(value = value, hash = hash_or_null(value) %||% "")
  }
  known$hash
}

# Each counts by the value that the call leaves. An option that a package has changed for good is its own state.
settings_fact <- function(events, miss) {
  column <- function(name, type) vapply(events, .subset2, type, name)
  fact <- list(reader = column("reader", ""), name = column("name", ""), package = column("package", ""))
  miss$request$memo$met_settings <- union(miss$request$memo$met_settings, intersect(miss$state$ignore, fact$name))
  ids <- paste(fact$reader, fact$name)
  is_left <- ids %in% ids[column("is_left", NA)]
  before <- `names<-`(as.list(miss$options$values)[fact$name], NULL)
  is_changed <- fact$reader == "getOption" & !is.null(miss$options) &
    !vapply(seq_along(ids), function(at) identical(before[[at]], getOption(fact$name[[at]])), NA)
  fact$may_be_unset <- is_changed & !is_left & vapply(before, is.null, NA) &
    isTRUE(length(loadedNamespaces()) > miss$options$package_count)
  counts <- (!is_changed | is_left | fact$may_be_unset) & !fact$name %in% miss$state$ignore
  fact <- rows_at(fact, counts & !duplicated(ids))
  if (length(fact$name) > 0L) c(fact, list(hash = setting_hashes(fact$reader, fact$name)))
}

inherit_settings <- function(fact, is_display) {
  for (at in seq_along(fact$name)) add_setting(fact$reader[[at]], fact$name[[at]], fact$package[[at]], is_display)
}
