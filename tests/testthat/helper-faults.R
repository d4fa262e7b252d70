# Crowds, kills and damage. The tests run these briefly, and `make stress` at length.

journal_file <- function(dir) {
  list.files(file.path(dir, ".cachers"), "[.]journal$", full.names = TRUE)
}

# The hidden folder's files, but for the two that Windows keeps beside the journal.
hidden_files <- function(dir) {
  files <- all_files(file.path(dir, ".cachers"))
  files[.Platform$OS.type != "windows" | !grepl("^v1-[0-9a-f]+[.](lock|gaps)$", files)]
}

# Only Linux tells.
is_journal_locked <- function(dir) {
  if (Sys.info()[["sysname"]] != "Linux") {
    return(FALSE)
  }
  inode <- sub("^ *([0-9]+) .*", "\\1", system2("ls", c("-i", shQuote(journal_file(dir))), stdout = TRUE))
  file.exists("/proc/locks") && any(grepl(paste0(":", inode, " "), readLines("/proc/locks"), fixed = TRUE))
}

# Reads a journal as vignette("storage") describes it, with none of the package's code.
# Gives the size of each entry, and the keys whose last write was only announced.
# A writer that is killed may leave its last change cut short.
read_journal <- function(dir, may_be_torn = FALSE) {
  bytes <- as.integer(read_bytes(journal_file(dir)))
  stopifnot(identical(intToUtf8(bytes[1:8]), "cachers1"))
  sizes <- new.env()
  announced <- character()
  at <- 29L
  while (at <= length(bytes)) {
    change <- bytes[at + seq_len(bytes[[at]])]
    at <- at + 1L + length(change) + 4L
    if (at > length(bytes) + 1L) break
    if (change[[1L]] %in% c(3L, 6L)) next
    key <- intToUtf8(change[2L + seq_len(change[[2L]])])
    announced <- c(setdiff(announced, key), if (change[[1L]] == 0L) key)
    is_put <- change[[1L]] %in% c(1L, 5L)
    if (change[[1L]] > 0L) sizes[[key]] <- if (is_put) read_varint(change[-seq_len(2L + nchar(key))])
  }
  stopifnot(may_be_torn || at == length(bytes) + 1L)
  list(sizes = unlist(as.list(sizes, sorted = TRUE)), announced = announced)
}

read_varint <- function(bytes) {
  if (bytes[[1L]] < 251L) {
    return(as.double(bytes[[1L]]))
  }
  width <- 2L^(bytes[[1L]] - 250L)
  sum(bytes[1L + seq_len(width)] * 256^(seq_len(width) - 1L))
}

entry_sizes <- function(dir) {
  files <- list.files(dir)
  sizes <- stats::setNames(file.size(file.path(dir, files)), sub("[.].*", "", files))
  if (length(sizes) > 0L) sizes[order(names(sizes))]
}

# Gives what is amiss. The journal is read first, because `stats()` would mend it.
audit <- function(dir, make = cache_disk) {
  journal <- read_journal(dir)
  files <- entry_sizes(dir)
  cache <- make(dir)
  totals <- cache$stats()
  checks <- c(
    "the journal and the files differ" = identical(journal$sizes, files),
    "a write is unconfirmed" = length(journal$announced) == 0L,
    "the totals and the files differ" = totals$n == length(files) && totals$bytes == sum(files),
    "an entry is not whole" = all(vapply(names(files), function(key) is_whole(cache$get(key), key), NA)),
    "a temporary file remains" = setequal(all_files(dir), c(list.files(dir), ".cachers")),
    "a lock file remains" = length(hidden_files(dir)) == 1L
  )
  names(checks)[!checks]
}

# A value that shows which key and which write it belongs to, and whether all of it is there.
whole_value <- function(key, version) {
  count <- if (version %% 50L == 0L) 2e5 else version %% 7L * 200
  list(key = key, version = version, numbers = seq_len(count) + version / 8)
}

is_whole <- function(value, key) {
  is.list(value) && is.integer(value$version) && identical(value, whole_value(key, value$version))
}

# Counts the hits, and the values among them that are not whole.
crowd_member <- function(cache, steps) {
  counts <- c(hits = 0, wrong = 0)
  for (step in seq_len(steps)) {
    key <- paste0("k", sample.int(40L, 1L))
    action <- sample(c("set", "get", "remove", "prune", "reset", "take"), 1L, prob = c(45, 40, 6, 3, 0.5, 5))
    value <- switch(action,
      set = cache$set(key, whole_value(key, step)),
      prune = cache$prune(),
      reset = cache$reset(),
      cache[[action]](key)
    )
    if (action %in% c("get", "take") && !is.key_missing(value)) {
      counts <- counts + c(1, !is_whole(value, key))
    }
  }
  counts
}

# Writes ever higher versions of five keys until it is killed, and reports each finished one.
write_until_killed <- function(cache, version, progress) {
  repeat {
    version <- version + 1L
    key <- paste0("k", version %% 5L)
    cache$set(key, whole_value(key, version))
    cat(version, "\n", file = progress, append = TRUE)
    cache$set(strrep("x", 80L), whole_value(strrep("x", 80L), 1L))
    if (version %% 3L == 0L) cache$remove(strrep("x", 80L))
  }
}

# Returns once the writer is dead.
run_doomed_writer <- function(cache, version, progress, fault) {
  let_it_write <- function() {
    wait_until(file.size(progress) > 0)
    Sys.sleep(stats::runif(1L, 0, 0.03))
  }
  if (!has_forks() && is.null(fault)) {
    writer <- local_process(write_until_killed, cache, version, progress)
    let_it_write()
    stopifnot(writer$kill())
    return(writer$wait())
  }
  writer <- parallel::mcparallel({
    if (!is.null(fault)) do.call(Sys.setenv, as.list(fault))
    write_until_killed(cache, version, progress)
  })
  if (is.null(fault)) {
    let_it_write()
    tools::pskill(writer$pid, tools::SIGKILL)
  }
  stopifnot(is.null(suppressWarnings(parallel::mccollect(writer))[[1L]]))
}

# Kills a writer again and again. `fault` may set a switch that makes it kill itself instead.
kill_writers <- function(dir, kills, make = cache_disk, fault = NULL) {
  cache <- make(dir, prune_rate = 3)
  keys <- paste0("k", 1:5 %% 5L)
  for (version in 1:5) cache$set(keys[[version]], whole_value(keys[[version]], version))
  version <- 5L
  counts <- c(kills = 0, wrong = 0, unknown_files = 0, abandoned_files = 0, locks_held = 0)
  for (kill in seq_len(kills)) {
    progress <- tempfile()
    file.create(progress)
    run_doomed_writer(cache, version, progress, fault)

    finished <- max(version, scan(progress, integer(), quiet = TRUE))
    unlink(progress)
    values <- cache$mget(keys)
    versions <- sort(vapply(values, function(value) value$version %||% NA_integer_, 0L, USE.NAMES = FALSE))
    # Only the write that was under way may have gone either way.
    is_right <- all(mapply(is_whole, values, keys)) && max(versions) %in% (finished + 0:1) && all(diff(versions) == 1L)
    version <- max(versions)
    journal <- read_journal(dir, may_be_torn = TRUE)
    unknown <- setdiff(names(entry_sizes(dir)), c(names(journal$sizes), journal$announced))
    abandoned <- sum(startsWith(all_files(dir), ".cachers-"))
    counts <- counts + c(1, !is_right, length(unknown), abandoned, is_journal_locked(dir))
    cache$prune()
  }
  counts
}

damaged_bytes <- function(bytes) {
  at <- sample.int(length(bytes), 1L)
  run <- at:min(length(bytes), at + sample.int(64L, 1L))
  damaged <- switch(sample.int(6L, 1L),
    flip_bit(bytes, sample.int(8L * length(bytes), 1L) - 1L),
    flip_bit(bytes, sample.int(8L * 48L, 1L) - 1L),
    bytes[seq_len(at - 1L)],
    replace(bytes, run, as.raw(sample.int(256L, length(run), replace = TRUE) - 1L)),
    replace(bytes, at:length(bytes), as.raw(0L)),
    raw()
  )
  if (identical(damaged, bytes)) damaged_bytes(bytes) else damaged
}

# Damages an entry again and again. One in four is written by `saveRDS()`, whose gzip header has
# bytes that no checksum covers, so the right value may come back.
damage_entries <- function(dir, count, make = cache_disk) {
  cache <- make(dir)
  outcomes <- vapply(seq_len(count), function(version) {
    value <- whole_value("k", version)
    is_ours <- version %% 4L != 1L
    if (is_ours) cache$set("k", value) else saveRDS(value, entry_file(cache, "k"))
    writeBin(damaged_bytes(read_bytes(entry_file(cache, "k"))), entry_file(cache, "k"))
    found <- cache$get("k")
    cache$set("k", value)
    if (!identical(cache$get("k"), value)) {
      "not_repaired"
    } else if (is.key_missing(found)) {
      "misses"
    } else if (identical(found, value)) {
      if (is_ours) "unnoticed" else "harmless"
    } else {
      "wrong"
    }
  }, "")
  c(table(factor(outcomes, c("misses", "harmless", "unnoticed", "not_repaired", "wrong"))))
}

# The value, and the first class and the message of each warning on the way.
noting_warnings <- function(code) {
  seen <- with_warnings(code)
  list(
    value = seen$value, classes = vapply(seen$warnings, function(warning) class(warning)[[1L]], ""),
    messages = vapply(seen$warnings, conditionMessage, "")
  )
}

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x
