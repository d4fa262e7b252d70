# cache_disk(format = "mapped"). The conformance suite runs on it too.

through <- function(value, cache = mapped_disk()) {
  cache$set("a", value)
  cache$get("a")
}

test_that("it has its own extension and is no RDS, but either kind of cache reads both kinds of file", {
  cache <- filled(mapped_disk(), "a")
  dir <- cache$info()$dir
  expect_identical(list(dir(dir), cache$info()$format, cache_disk()$info()$format), list("a.mapped", "mapped", "rds"))
  expect_error(readRDS(entry_file(cache, "a")), "unknown input format")
  plain <- filled(cache_disk(dir, extension = ".mapped"), "b")
  expect_identical(c(plain$get("a"), cache$get("b")), c("a", "b"))
  expect_cachers_error(mapped_disk(read_fn = readRDS), "argument", "`read_fn`")
  expect_cachers_error(cache_disk(format = "parquet"), "argument", "`format`")
})

test_that("large vectors are views wherever they lie, and the value that was given is untouched", {
  methods::setClass("Held", methods::representation(names = "numeric"), where = environment())
  methods::setClass("Numbers", contains = "numeric", methods::representation(more = "raw"), where = environment())
  numbers <- withr::with_seed(1, stats::runif(20000))
  value <- list(
    table = wide_table()[20000:1, ], matrix = matrix(complex(real = numbers, imaginary = 1), 100L),
    deep = list(list(structure(1, extra = numbers))), slots = methods::new("Held", names = numbers),
    both = methods::new("Numbers", numbers, more = as.raw(numbers * 255)), sorted = sort(numbers),
    named = stats::setNames(numbers, rep(c("a", "b"), 10000L)), digits = as.character(rep(1:4, 5000L))
  )
  # Version 2 shows the data, and not how R holds it at the moment.
  before <- serialize(value, NULL, version = 2L)
  back <- through(value)
  expect_true(identical(serialize(value, NULL, version = 2L), before))
  expect_identical(back, value)
  views <- with(back, c(as.list(table)[names(table) != "group"], list(
    attr(table, "row.names"), matrix, attr(deep[[1L]][[1L]], "extra"), attr(slots, "names"), both, both@more, sorted,
    named, names(named), digits
  )))
  expect_identical(unname(which(vapply(views, is_view, NA) != has_views)), integer())
  expect_true(isS4(back$both) && methods::validObject(back$both))
  expect_identical(through(back), value)
})

test_that("writing a table from several threads leaves R's collector on", {
  skip_if_not_installed("data.table")
  table <- data.frame(group = factor(rep(letters, 4e4)))
  cells <- list2DF(list(words = rep(list(rep(letters, 50)), 2000), numbers = rep(list(1:1100 + 0L), 2000)))
  back <- through(list(table, cells))
  expect_false(any(vapply(list(back[[1L]]$group, back[[2L]]$words[[1L]], back[[2L]]$numbers[[1L]]), is_view, NA)))
  cache <- mapped_disk()
  cache$set("a", list(table, cells))
  expect_true(in_process(function(cache) {
    for (table in cache$get("a")) data.table::fwrite(table, tempfile(), nThread = 2L, buffMB = 1L)
    tracked <- tracked_value()
    tracked$value <- NULL
    tracked$is_collected()
  }, cache))
})

test_that("all else goes through the serializer", {
  holder <- list2env(list(numbers = numeric(20000)), parent = emptyenv())
  back <- through(list(seq_len(1e9), paste("row", 1:20000), holder, holder, numeric(20000), pairlist(numeric(20000))))
  expect_identical(vapply(back, is_view, NA), c(FALSE, FALSE, FALSE, FALSE, has_views, FALSE))
  expect_identical(list(length(back[[1L]]), back[[3L]], back[[3L]]$numbers), list(1e9L, back[[4L]], numeric(20000)))
  deep <- Reduce(function(inner, level) list(inner), 1:300, numeric(20000))
  expect_identical(through(deep), deep)
})

random_value <- function(depth = 0L) {
  count <- sample(c(0L, 3L, 1023L, 1024L, 4096L, 9000L), 1L)
  latin <- iconv("caf\u00e9", "UTF-8", "latin1")
  value <- switch(sample.int(if (depth < 3L) 9L else 7L, 1L),
    sample(c(TRUE, FALSE, NA), count, replace = TRUE), sample(c(1:9, NA), count, replace = TRUE),
    sample(c(-0, NA, NaN, Inf, pi), count, replace = TRUE), rep_len(c(1i, NA), count), rep_len(as.raw(0:255), count),
    sample(c("caf\u00e9", latin, NA, "NA", ""), count, replace = TRUE),
    paste0("w", sample(count %/% 3L + 1L, count, TRUE)),
    replicate(sample(0:3, 1L), random_value(depth + 1L), simplify = FALSE), list(quote(a + b), NULL, random_value(3L))
  )
  if (depth < 3L && stats::runif(1) < 0.3) attr(value, "extra") <- random_value(depth + 1L)
  if (stats::runif(1) < 0.2) dim(value) <- c(length(value), 1L)
  if (stats::runif(1) < 0.2) names(value) <- rep_len(c("a", "b"), length(value))
  if (stats::runif(1) < 0.2) class(value) <- "mine"
  value
}

test_that("random values come back bit for bit, mapped or copied", {
  withr::local_seed(1)
  cache <- mapped_disk()
  for (round in 1:300) {
    # Only a file of some size is mapped.
    value <- list(random_value(), if (round %% 2L == 0L) numeric(10000))
    expect_identical(serialize(through(value, cache), NULL, version = 2), serialize(value, NULL, version = 2))
  }
})

test_that("views survive a collection at every allocation", {
  cache <- mapped_disk()
  value <- list(a = structure(numeric(9000), b = rep(c("x", "y"), 600L)), c = as.character(rep(1:2, 600L)))
  through(value, cache)
  gctorture(TRUE)
  back <- through(value, cache)
  gctorture(FALSE)
  expect_identical(back, value)
})

test_that("damage anywhere is a miss, and the file goes", {
  cache <- mapped_disk()
  cache$set("a", list(wide_table(), numeric(1e6)))
  bytes <- read_bytes(entry_file(cache, "a"))
  places <- c(10L, 50L, round(seq(70, length(bytes) - 900, length.out = 9L)), length(bytes) - c(200L, 30L, 9L, 1L))
  damaged <- c(lapply(places * 8L, flip_bit, bytes = bytes), list(utils::head(bytes, -1L), bytes[1:5000]))
  for (number in seq_along(damaged)) {
    key <- paste0("k", number)
    writeBin(damaged[[number]], entry_file(cache, key))
    expect_miss(cache$get(key))
    expect_false(file.exists(entry_file(cache, key)))
  }
})

test_that("a process reads through a file once, and through its successor again", {
  skip_without_proc()
  cache <- mapped_disk()
  bytes_read <- function(code) {
    so_far <- function() as.double(sub(".*: ", "", readLines("/proc/self/io")[[1L]]))
    before <- so_far()
    code
    so_far() - before
  }
  for (round in 1:2) {
    cache$set("a", numeric(1e6))
    expect_gt(bytes_read(cache$get("a")), 8e6)
    expect_lt(bytes_read(round_trip(cache)$get("a")), 1e6)
  }
})

test_that("a value stays whole whatever becomes of its entry, its process or the package", {
  skip_on_cran()
  outcome <- in_process(function() {
    cache <- mapped_disk(max_n = 3, prune_rate = 1)
    keys <- c("evicted", "replaced", "destroyed")
    for (key in keys) cache$set(key, wide_table())
    values <- cache$mget(keys)
    list(cache$set("replaced", 1), cache$set("other", 1), cache$destroy(), gc())
    in_fork <- !has_forks() || in_forks(1L, function(number) identical(values$evicted, wide_table()))[[1L]]
    folder <- system.file(package = "cachers")
    unloadNamespace("cachers")
    library.dynam.unload("cachers", folder)
    verdicts <- c(in_fork, is_view(values$evicted$x) == has_views, vapply(values, identical, NA, wide_table()))
    rm(values)
    gc()
    again <- cachers::cache_disk(format = "mapped")
    again$set("a", wide_table())
    all(verdicts, identical(again$get("a"), wide_table()))
  })
  expect_true(outcome)
})

test_that("a value stays whole in a finalizer, and afterwards if that keeps it", {
  seen <- in_process(function() {
    cache <- mapped_disk()
    cache$mset(list(mine = rep(1, 20000), other = rep(2, 20000)))
    seen <- list()
    kept <- NULL
    # R runs finalizers in the order of their making or against it, so there is one of each.
    hold <- function(value, is_first) {
      holder <- new.env()
      finalizer <- function(holder) {
        others <- lapply(1:5, function(i) cache$get("other"))
        seen <<- c(seen, tryCatch(sum(holder$value), error = conditionMessage))
        kept <<- holder$value
      }
      if (is_first) reg.finalizer(holder, finalizer)
      holder$value <- value
      if (!is_first) reg.finalizer(holder, finalizer)
      NULL
    }
    for (is_first in c(TRUE, FALSE)) {
      hold(cache$get("mine"), is_first)
      list(gc(), gc(), gc(), cache$get("other"))
      seen <- c(seen, sum(kept), is_view(kept))
    }
    hold(kept, FALSE)
    kept <- NULL
    list(gc(), gc(), cache$get("other"))
    c(seen, tryCatch(sum(kept), error = conditionMessage))
  })
  expect_identical(seen[1:6], list(20000, 20000, has_views, 20000, 20000, has_views))
  for (late in seen[7:8]) expect_match(format(late), "^20000$|only finalizers held it")
})

test_that("a change, from R or from C, reaches neither the file nor another caller's value", {
  skip_if_not_installed("data.table")
  cache <- mapped_disk()
  table <- wide_table()
  cache$set("a", table)
  bytes <- read_bytes(entry_file(cache, "a"))
  mine <- cache$get("a")
  theirs <- cache$get("a")
  data.table::set(mine, 3L, c("x", "n", "text"), list(-1, -1L, "new"))
  expect_identical(is_view(mine$x), has_views)
  mine$flag[[3L]] <- NA
  mine$text[[4L]] <- "newer"
  expect_identical(list(mine$x[[3L]], mine$n[[3L]], mine$text[3:4]), list(-1, -1L, c("new", "newer")))
  expect_identical(list(theirs, cache$get("a"), read_bytes(entry_file(cache, "a"))), list(table, table, bytes))
  expect_identical(through(mine), mine)
})

test_that("a view is saved, sized and hashed as plain data", {
  table <- wide_table()
  back <- through(table)
  expect_identical(serialize(back, NULL), serialize(table, NULL))
  expect_identical(c(cache_key(back), deep_size(back)), c(cache_key(table), deep_size(table)))
  expect_identical(through(back, cache_mem(copy = TRUE)), table)
})

test_that("mappings hold no descriptor, go with their values, and never run out", {
  skip_without_proc()
  counts <- in_process(function() {
    cache <- mapped_disk()
    dir <- cache$info()$dir
    cache$set("a", list(1, numeric(9000)))
    descriptors <- length(dir("/proc/self/fd"))
    held <- lapply(1:20000, function(i) cache$get("a"))
    counts <- c(held = mapping_count(dir), descriptors = length(dir("/proc/self/fd")) - descriptors)
    stopifnot(vapply(held, identical, NA, list(1, numeric(9000))))
    rm(held)
    for (i in 1:20000) value <- cache$get("a")
    counts <- c(counts, is_mapped_again = is_view(value[[2L]]), is_bounded = mapping_count(dir) < 10000)
    rm(value)
    list(gc(), gc())
    c(counts, left = mapping_count(dir))
  })
  expect_identical(counts, c(held = 16384L, descriptors = 0L, is_mapped_again = 1L, is_bounded = 1L, left = 0L))
})

test_that("changed pages and deleted files do not pile up", {
  skip_without_proc()
  skip_if_not_installed("data.table")
  most <- in_process(function() {
    status <- function() readLines("/proc/self/status")
    own_bytes <- function() 1024 * as.double(gsub("[^0-9]", "", grep("^RssAnon", status(), value = TRUE)))
    cache <- mapped_disk(max_size = 50e6, prune_rate = 1)
    table <- data.table::data.table(x = rep(NA_real_, 2.5e6))
    cache$set("a", table)
    before <- own_bytes()
    changed <- replicate(40L, c(nrow(data.table::setnafill(cache$get("a"), fill = 0)), own_bytes() - before)[[2L]])
    deleted <- vapply(1:12, FUN.VALUE = 0, function(round) {
      cache$set("a", list(round, table))
      cache$get("a")
      maps <- grep(cache$info()$dir, readLines("/proc/self/maps"), fixed = TRUE, value = TRUE)
      length(unique(sub("^(\\S+ ){4}", "", maps[endsWith(maps, "(deleted)")])))
    })
    c(changed = max(changed), deleted = max(deleted[-1L]))
  })
  expect_lt(most[["changed"]], 256e6)
  expect_lte(most[["deleted"]], 2)
})

test_that("hits ask for a full collection only once reading them has piled up page tables", {
  skip_without_proc()
  seen <- in_process(function() {
    table_bytes <- function() {
      1024 * as.double(gsub("[^0-9]", "", grep("^VmPTE", readLines("/proc/self/status"), value = TRUE)))
    }
    cache <- mapped_disk()
    cache$set("a", raw(2e8))
    full_count <- 0
    count <- function(full) full_count <<- full_count + full
    suppressMessages(trace("gc", bquote(.(count)(full)), print = FALSE, where = baseenv()))
    for (i in 1:1000) cache$get("a")
    unread <- full_count
    # One byte for each page of the tables.
    places <- seq(1, 2e8, by = 2^21)
    sizes <- replicate(20L, {
      for (i in 1:30) cache$get("a")[places]
      table_bytes()
    })
    c(unread = unread, read = full_count, most_bytes = max(sizes))
  })
  expect_identical(seen[["unread"]], 0)
  expect_gt(seen[["read"]], 0)
  expect_lt(seen[["most_bytes"]], 128e6)
})

test_that("where a mapping is refused, the value is a copy", {
  cache <- mapped_disk()
  cache$set("a", wide_table())
  back <- with_faults(function(cache) {
    Sys.setenv(FAULT_NO_MAPPINGS = "yes")
    table <- cache$get("a")
    list(table, is_view(table$x) || is_view(table$text))
  }, cache)
  expect_identical(back, list(wide_table(), FALSE))
})

test_that("cached() and layers give views", {
  layered <- cache_layered(cache_mem(max_n = 0), mapped_disk())
  expect_identical(is_view(through(wide_table(), layered)$x), has_views)
  skip_if_not_installed("data.table")
  load <- cached(function(rows) data.table::as.data.table(wide_table(rows)), mapped_disk())
  first <- load(20000L)
  second <- load(20000L)
  expect_identical(is_view(second$day), has_views)
  data.table::set(second, j = "new", value = 1)
  expect_equal(load(20000L), first)
})

expect_used_alike <- function(uses) {
  for (use in uses) expect_identical(use(through(wide_table())), use(wide_table()))
}

test_that("base R and lm() take views as they take ordinary vectors", {
  expect_used_alike(list(
    lm = function(table) stats::coef(stats::lm(x ~ n + day + group + text, table)),
    base = function(table) list(summary(table), unique(table), split(table$x, table$text), merge(table, table[1:9, ]))
  ))
  fit <- stats::lm(x ~ n + text, wide_table())
  back <- through(fit)
  expect_identical(is_view(back$qr$qr), has_views)
  expect_identical(stats::predict(back, se.fit = TRUE), stats::predict(fit, se.fit = TRUE))
})

test_that("data.table, dplyr, ggplot2 and Matrix do too", {
  for (package in c("data.table", "dplyr", "ggplot2", "Matrix")) skip_if_not_installed(package)
  uses <- list(
    data.table = function(table) {
      script <- quote({
        table <- data.table::setDT(table)
        table[n > 50L, x := 0][, total := sum(n, na.rm = TRUE), by = text]
        data.table::setkey(table, text, day)
        list(as.data.frame(table[list("May")]), as.data.frame(rbind(table, table)[, .N, keyby = group]))
      })
      eval(script, list(table = table), globalenv())
    },
    by_reference = function(table) as.list(data.table::setorderv(table, c("text", "n"))),
    dplyr = function(table) {
      kept <- dplyr::filter(dplyr::arrange(table, .data$text, .data$day), .data$flag)
      sums <- dplyr::summarise(dplyr::group_by(table, .data$text), total = sum(.data$x))
      dplyr::left_join(kept, sums, "text")
    },
    ggplot2 = function(table) {
      plot <- ggplot2::ggplot(table, ggplot2::aes(.data$text, .data$x, colour = .data$group))
      ggplot2::layer_data(plot + ggplot2::geom_boxplot(na.rm = TRUE))
    }
  )
  expect_used_alike(uses)

  sparse <- withr::with_seed(1, Matrix::rsparsematrix(2000L, 300L, 0.05))
  back <- through(sparse)
  expect_identical(c(is_view(back@x), is_view(back@i)), rep(has_views, 2L))
  solved <- function(matrix) as.vector(Matrix::solve(Matrix::crossprod(matrix), Matrix::colSums(matrix)))
  expect_identical(solved(back), solved(sparse))
})
