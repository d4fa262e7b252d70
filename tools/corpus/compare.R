# Runs one page's examples plainly and cached. After each statement it compares the value, the warnings, the output, the
# random stream and the files that are there.

page_seconds <- 120
no_counts <- c(calls = 0, hits = 0, uncached = 0)

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x

# A page that crashes or hangs when it runs plainly is left out. One that does so only when cached is an error.
check_page_apart <- function(page) {
  progress <- tempfile()
  job <- parallel::mcparallel(check_page(page, progress), silent = TRUE)
  row <- suppressWarnings(parallel::mccollect(job, wait = FALSE, timeout = page_seconds))[[1L]]
  if (is.data.frame(row)) {
    return(row)
  }
  tools::pskill(job$pid, tools::SIGKILL)
  new_row(page, errors = file.exists(progress), faults = paste("no result", if (is.character(row)) row))
}

new_row <- function(page, statements = 0, errors = 0, differences = 0, refusals = 0, counts = no_counts,
                    faults = "", reasons = "") {
  data.frame(
    package = page$package, page = page$name, statements, errors = as.double(errors), differences, refusals,
    as.list(counts), faults, reasons
  )
}

check_page <- function(page, progress) {
  dir.create(folder <- tempfile(paste0("page", Sys.getpid())))
  setwd(folder)
  sink(file(nullfile(), "w"), type = "message")
  options(device = function(...) grDevices::pdf(NULL))
  plain <- run_page(page)
  again <- run_page(page)

  file.create(progress)
  wrapped <- lapply(stats::setNames(nm = page$functions), wrap, page$package)
  is_refused <- vapply(wrapped, is.null, NA)
  wrapped <- wrapped[!is_refused]
  cold <- run_page(page, wrapped)
  before <- counts_of(wrapped)
  warm <- run_page(page, wrapped)

  is_same <- function(one, other) mapply(are_alike, one, other)
  # One more plain run shows the statements that list what is loaded, which caching adds to.
  is_steady <- is_same(plain, again) & is_same(plain, run_page(page)) & !vapply(page$statements, is_timing, NA)
  is_compared <- is_steady & !vapply(plain, `[[`, NA, "is_error")
  is_error <- is_compared & (vapply(cold, `[[`, NA, "is_error") | vapply(warm, `[[`, NA, "is_error"))
  is_different <- is_compared & !is_error & !(is_same(plain, cold) & is_same(plain, warm))
  counts <- diff(rbind(before, do.call(rbind, lapply(warm, `[[`, "counts"))))

  first <- which(is_error | is_different)[1L]
  faults <- if (!is.na(first)) {
    run <- if (are_alike(plain[[first]], cold[[first]])) warm else cold
    how <- if (run[[first]]$is_error) run[[first]]$value else difference(plain[[first]], run[[first]])
    statement <- substr(deparse1(page$statements[[first]]), 1L, 100L)
    paste(if (identical(run, warm)) "warm" else "cold", statement, "=>", substr(how[[1L]], 1L, 200L))
  }
  missed <- page$statements[is_compared & counts[, "calls"] > counts[, "hits"]]
  reasons <- c(unlist(lapply(cold, `[[`, "messages")), substr(vapply(missed, deparse1, ""), 1L, 100L))
  new_row(
    page, sum(is_compared), sum(is_error), sum(is_different), sum(is_refused),
    colSums(counts[is_compared, , drop = FALSE]), paste(faults, collapse = ""), paste(reasons, collapse = " | ")
  )
}

is_timing <- function(statement) {
  any(all.names(statement) %in% c("system.time", "proc.time", "Sys.time", "now"))
}

# `NULL` if `cached()` refuses it.
wrap <- function(name, package) {
  home <- list2env(stats::setNames(list(getExportedValue(package, name)), name), parent = globalenv())
  tryCatch(eval(bquote(cachers::cached(.(as.name(name)))), home), cachers_error_argument = function(error) NULL)
}

counts_of <- function(wrapped) {
  stats <- lapply(wrapped, function(g) unlist(cachers::cache_of(g)$stats()[c("hits", "misses", "uncached")]))
  sums <- Reduce(`+`, stats, c(hits = 0, misses = 0, uncached = 0))
  c(calls = sums[["hits"]] + sums[["misses"]], sums[c("hits", "uncached")])
}

# The examples run at the top level, as a user's script would. Each run starts from the same state.
run_page <- function(page, wrapped = list()) {
  kept <- mget(ls(globalenv(), all.names = TRUE), globalenv())
  settings <- options()
  attached <- search()
  on.exit({
    rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())
    list2env(kept, globalenv())
    options(settings)
    for (name in setdiff(search(), attached)) detach(name, character.only = TRUE)
    grDevices::graphics.off()
    unlink(list.files(), recursive = TRUE)
  })
  list2env(wrapped, globalenv())
  Map(page$statements, seq_along(page$statements), f = function(statement, number) {
    set.seed(number)
    output <- utils::capture.output(outcome <- run_statement(statement))
    seed <- globalenv()$.Random.seed
    c(outcome, list(seed = seed, output = output, files = list.files(recursive = TRUE), counts = counts_of(wrapped)))
  })
}

run_statement <- function(statement) {
  warnings <- messages <- character()
  outcome <- tryCatch(error = identity, withCallingHandlers(
    withVisible(eval(statement, globalenv())),
    warning = function(warning) {
      warnings <<- c(warnings, conditionMessage(warning))
      tryInvokeRestart("muffleWarning")
    },
    cachers_message = function(message) messages <<- c(messages, trimws(conditionMessage(message)))
  ))
  is_error <- inherits(outcome, "error")
  list(
    value = if (is_error) conditionMessage(outcome) else comparable(outcome$value), is_error = is_error,
    visible = !is_error && outcome$visible, warnings = warnings, messages = messages
  )
}

# A copy that later statements cannot change by reference. Functions and environments count by their kind alone.
comparable <- function(x, depth = 0L) {
  if (depth > 40L || typeof(x) %in% c("closure", "builtin", "special", "environment", "externalptr", "weakref")) {
    return(if (is.function(x)) "function" else typeof(x))
  }
  # An error's call and backtrace show the way through the cache.
  if (inherits(x, c("try-error", "condition"))) {
    condition <- attr(x, "condition") %||% x
    return(list(class(condition), conditionMessage(condition)))
  }
  attributes <- attributes(x)
  attributes <- attributes[setdiff(sort(names(attributes)), c("srcref", "index", "graph", ".internal.selfref"))]
  contents <- if (is.recursive(x) && !isS4(x)) {
    lapply(as.list(unclass(x)), function(part) if (!missing(part)) comparable(part, depth + 1L))
  } else if (is.atomic(x)) {
    unserialize(serialize(`attributes<-`(x, NULL), NULL))
  } else if (is.symbol(x)) {
    as.character(x)
  }
  list(typeof(x), contents, lapply(attributes, comparable, depth + 1L))
}

difference <- function(one, other) {
  fields <- c("value", "is_error", "visible", "warnings", "seed", "output", "files")
  if (identical(one[fields], other[fields])) TRUE else all.equal(one[fields], other[fields], tolerance = 1e-12)[[1L]]
}

are_alike <- function(one, other) {
  isTRUE(as.logical(difference(one, other)))
}
